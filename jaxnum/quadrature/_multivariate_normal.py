"""Expectations under a correlated normal law."""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxnum._core import (
    ArrayLike,
    aligned,
    as_floats,
    check_choice,
    check_elements,
    check_shape,
    check_size,
    kernel,
    propagate_nan,
    require_covariance,
    require_finite,
)
from jaxnum.quadrature._hermite import standard_normal
from jaxnum.quadrature._rule import Rule, check_order
from jaxnum.quadrature._tensor import product


def multivariate_normal(n: int | Sequence[int], *, mean: ArrayLike, cov: ArrayLike) -> Rule:
    """Product Gauss rule for E[f(X)] with X ~ N(mean, cov), exact up to total degree 2n - 1.

    The nodes are mean + L z, where cov = L Lᵀ and z runs over a grid for independent normals.

    Args:
        n: Nodes in each dimension of z, or one count for each.
        mean: Shape (d,), or one number for every dimension.
        cov: Shape (d, d), positive definite.

    Examples:
        >>> rule = multivariate_normal(3, mean=[0.0, 0.0], cov=[[1.0, 0.5], [0.5, 2.0]])
        >>> rule.nodes.shape, round(float(rule.integrate(lambda x: x[0] * x[1])), 5)
        ((9, 2), 0.5)
    """
    mean, cov, counts = aligned("i,ii,i", mean=mean, cov=cov, n=n)
    mean, cov = _check_law(mean, cov)
    sizes = tuple(map(check_order, counts if np.iterable(n) else [n] * len(cov)))
    if len(sizes) != len(cov):
        raise ValueError(f"n must be one count, or {len(cov)} like cov, got {len(sizes)} counts")
    check_elements(f"n={n} in {len(cov)} dimensions", *sizes, len(cov))
    return _multivariate_normal(sizes, mean, cov)


def monomial(degree: int, *, mean: ArrayLike, cov: ArrayLike) -> Rule:
    """Rule for E[f(X)] with X ~ N(mean, cov) on few nodes, exact up to total degree 3 or 5.

    Degree 3 takes 2d nodes. Degree 5 takes 2d² + 1, and has negative weights when d > 4.

    Args:
        degree: 3 or 5.
        mean: Shape (d,), or one number for every dimension.
        cov: Shape (d, d), positive definite.

    Examples:
        >>> rule = monomial(5, mean=[0.0, 0.0], cov=[[1.0, 0.5], [0.5, 2.0]])
        >>> rule.nodes.shape, round(float(rule.integrate(lambda x: x[1] ** 4)), 3)
        ((9, 2), 12.0)

    References:
        Stroud (1971), Approximate Calculation of Multiple Integrals.
    """
    check_choice("degree", check_size("degree", degree), (3, 5))
    mean, cov = _check_law(mean, cov)
    d = len(cov)
    check_elements(f"degree={degree} in {d} dimensions", 2 * d if degree == 3 else 2 * d * d + 1, d)
    return _monomial(int(degree), mean, cov)


def _check_law(mean: ArrayLike, cov: ArrayLike) -> tuple[Array, Array]:
    mean, cov = aligned("i,ii", mean=mean, cov=cov)
    mean, cov = as_floats(mean=mean, cov=cov)
    cov = require_covariance("cov", cov)
    if mean.ndim:
        check_shape("mean", mean, len(cov))
    return require_finite("mean", mean), cov


@kernel("sizes")
def _multivariate_normal(sizes: tuple[int, ...], mean: Array, cov: Array) -> Rule:
    axes = [standard_normal(n, cov.dtype) for n in sizes]
    return _correlate(product([(axis.nodes, axis.weights) for axis in axes]), mean, cov)


@kernel("degree")
def _monomial(degree: int, mean: Array, cov: Array) -> Rule:
    d = len(cov)
    axes = np.vstack([-np.eye(d), np.eye(d)])
    if degree == 3:
        orbits = [(np.sqrt(d) * axes, 1 / (2 * d))]
    else:
        i, j = np.triu_indices(2 * d, 1)
        diagonals = (axes[i] + axes[j])[j != i + d]
        orbits = [
            (np.zeros((1, d)), 2 / (d + 2)),
            (np.sqrt(d + 2) * axes, (4 - d) / (2 * (d + 2) ** 2)),
            (np.sqrt((d + 2) / 2) * diagonals, 1 / (d + 2) ** 2),
        ]
    nodes = np.vstack([points for points, _ in orbits])
    weights = np.concatenate([np.full(len(points), weight) for points, weight in orbits])
    order = np.lexsort(nodes.T[::-1])
    standard = Rule(jnp.asarray(nodes[order], cov.dtype), jnp.asarray(weights[order], cov.dtype))
    return _correlate(standard, mean, cov)


def _correlate(standard: Rule, mean: Array, cov: Float[Array, "d d"]) -> Rule:
    nodes, weights = standard
    # Unlike an eigenbasis, Cholesky's factor is smooth where eigenvalues tie, as at the identity.
    return propagate_nan(Rule(mean + nodes @ jnp.linalg.cholesky(cov).T, weights), mean, cov)
