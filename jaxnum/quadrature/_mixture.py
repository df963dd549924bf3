"""The Gauss rule of a mixture of normal laws."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxnum._core import (
    ArrayLike,
    aligned,
    as_floats,
    check_elements,
    check_shape,
    epsilon,
    kernel,
    nan_unless,
    require_finite,
    require_positive,
    require_probabilities,
)
from jaxnum.polynomials._lanczos import lanczos
from jaxnum.quadrature._golub_welsch import gauss_rule
from jaxnum.quadrature._hermite import normal_table
from jaxnum.quadrature._rule import Rule, check_order, failed


def gaussian_mixture(n: int, *, weights: ArrayLike, means: ArrayLike, stds: ArrayLike) -> Rule:
    """Gauss rule for E[f(X)] under a mixture of normal laws, exact up to degree 2n - 1.

    Args:
        n: The number of nodes.
        weights: The probability of each component; they sum to one.
        means: The mean of each component.
        stds: The standard deviation of each component.

    Examples:
        >>> gaussian_mixture(2, weights=[0.5, 0.5], means=[-4.0, 4.0], stds=[3.0, 3.0])
        Rule(nodes=[-5, 5], weights=[0.5, 0.5])
    """
    n = check_order(n)
    weights, means, stds = aligned("i,i,i", weights=weights, means=means, stds=stds)
    weights, means, stds = as_floats(weights=weights, means=means, stds=stds)
    check_shape("weights", weights, "components")
    check_shape("means", means, len(weights))
    check_shape("stds", stds, len(weights))
    check_elements(f"n={n} with {len(weights):,} components", n, n, len(weights))
    rule = _gaussian_mixture(
        n,
        require_probabilities("weights", weights),
        require_finite("means", means),
        require_positive("stds", stds),
    )
    if failed(rule):
        raise ValueError(
            f"n={n} nodes for these means and stds are beyond the range or precision of "
            f"{means.dtype}; use fewer nodes"
        )
    return rule


@kernel("n")
def _gaussian_mixture(
    n: int, weights: Float[Array, " k"], means: Float[Array, " k"], stds: Float[Array, " k"]
) -> Rule:
    # Each component's own Gauss rule has its first 2n moments, so their union has the mixture's.
    nodes, roots = (jnp.asarray(column, means.dtype) for column in normal_table(n))
    origin = jax.lax.stop_gradient(weights @ means)
    scale = jax.lax.stop_gradient(weights @ (jnp.abs(means - origin) + stds))
    centers = jnp.repeat((means - origin) / scale, n)
    offsets = jnp.outer(stds / scale, nodes).ravel()
    masses = jnp.tile(roots, len(weights)), jnp.repeat(weights, n)
    diagonal, off_diagonal, _ = lanczos(n, centers + offsets, *masses)
    x, probabilities = gauss_rule(diagonal, off_diagonal)
    # The Jacobi matrix blurs a narrow component that lies far from the others.
    refined = _refine_weights(*jax.lax.stop_gradient((x, centers, offsets, *masses)))
    correction = jnp.where(jnp.isfinite(refined), refined - probabilities, 0)
    probabilities += jax.lax.stop_gradient(correction)
    # With a root lost to underflow, a component has fewer points than its moments need.
    valid = (roots[0] >= jnp.finfo(roots.dtype).tiny) & jnp.all(off_diagonal > 0)
    return nan_unless(valid, Rule(origin + scale * x, probabilities))


def _refine_weights(
    x: Float[Array, " n"], centers: Array, offsets: Array, roots: Array, weights: Array
) -> Float[Array, " n"]:
    """Newton's step on the rule's moments: the integrals of Hermite's cardinal polynomials at x.

    The measure has mass weights · roots² at centers + offsets. Only differences of nearby points
    enter, so the result is accurate relative to the local spacing.
    """
    gaps = (centers[:, None] - x) + offsets[:, None]
    gaps = jnp.where(gaps == 0, epsilon(x.dtype) ** 2, gaps)
    own = jnp.eye(len(x), dtype=bool)
    spacings = jnp.where(own, 1, x[:, None] - x)

    # Lagrange's polynomials times the roots, with the exponents apart so that nothing overflows.
    above, up = jnp.frexp(jnp.column_stack([gaps, roots]))
    below, down = jnp.frexp(spacings)
    mantissas = above.prod(1)[:, None] / below.prod(1) / gaps
    squares = weights[:, None] * jnp.ldexp(mantissas, up.sum(1)[:, None] - down.sum(1)) ** 2
    slopes = jnp.where(own, 0, 1 / spacings).sum(1)
    return jnp.sum(squares * (1 - 2 * slopes * gaps), axis=0)
