"""The Gauss rule of a sample."""

import functools
from collections.abc import Callable
from typing import TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_batching import sequential_vmap
from jaxtyping import Array, Bool, Float

from jaxnum._core import (
    ArrayLike,
    aligned,
    any_member,
    as_float,
    as_floats,
    check_elements,
    check_shape,
    cond,
    epsilon,
    fori_loop,
    is_traced,
    kernel,
    nan_unless,
    require,
    require_nonnegative,
)
from jaxnum._core._compiler import unless_batched
from jaxnum.polynomials._lanczos import lanczos
from jaxnum.quadrature._golub_welsch import gauss_rule
from jaxnum.quadrature._rule import Rule, check_order, failed

_Matrix: TypeAlias = tuple[Array, Array, Array]  # diagonal less an origin, off-diagonal, origin

_STREAMED_NODES = 10  # the streamed passes are unrolled, and past this they are seldom stable
# Observations, in each sample of a batch and in a lone one, whose speed repays their compilation.
_STREAMED_FROM, _ALONE_FROM = 256, 2**16
_GLIMPSE = 16  # observations that locate the sample well enough, which saves a pass
_GROUP = 8  # terms added first; the compiler unrolls so short a sum, and vectorizes across groups


def from_data(n: int, data: ArrayLike, *, weights: ArrayLike | None = None) -> Rule:
    """The n-point distribution that has a sample's moments up to order 2n - 1.

    This is the Gauss rule of the empirical distribution. It comes from a recurrence on the
    observations rather than from their moments, so it stays accurate for large n, heavy tails
    and data far from zero. Time and memory are linear in the sample.

    Args:
        n: The number of nodes, at most the number of distinct values.
        data: The observations, a vector with no NaN.
        weights: One nonnegative weight for each observation, on any scale.

    Examples:
        >>> from_data(2, [-1.0, 0.0, 0.0, 1.0])
        Rule(nodes=[-0.707107, 0.707107], weights=[0.5, 0.5])

    References:
        Toda (2019), Data-based automatic discretization of nonparametric distributions.
    """
    n = check_order(n)
    data, weights = _check_sample(n, data, weights)
    rule = _from_data(n, data, weights)
    if failed(rule):
        raise ValueError(
            f"data has too few distinct values for n={n}, once those that {data.dtype} cannot "
            "tell apart at the scale of the whole sample are merged; use fewer nodes"
        )
    return rule


def _check_sample(n: int, data: ArrayLike, weights: ArrayLike | None) -> tuple[Array, Array | None]:
    """Check what can be seen. The kernel turns bad traced data into NaN without an extra pass."""
    if weights is None:
        values, masses = as_float("data", data), None
    else:
        values, masses = aligned("i,i", data=data, weights=weights)
        values, masses = as_floats(data=values, weights=masses)
    check_shape("data", values, "observations")
    check_elements(f"n={n} with {len(values):,} observations", n, len(values))
    if masses is not None:
        check_shape("weights", masses, len(values))
        masses = require_nonnegative("weights", masses)
    if not is_traced(values):
        require("data", values, "be finite, with no NaN", lambda xp, x: xp.isfinite(x))

    distinct = len(values)
    if not is_traced(values, masses):
        seen = np.asarray(values) if masses is None else np.asarray(values)[np.asarray(masses) > 0]
        distinct = len(np.unique(seen[: 2 * n]))  # nearly always enough, and spares a long sort
        distinct = distinct if distinct >= n else len(np.unique(seen))
    if distinct < n:
        counted = "" if masses is None else " with positive weights"
        raise ValueError(
            f"data must have at least n={n} distinct values{counted}, got {distinct}; "
            "use fewer nodes"
        )
    return values, masses


@kernel("n")
def _from_data(n: int, data: Float[Array, " m"], weights: Float[Array, " m"] | None) -> Rule:
    if weights is None and n <= _STREAMED_NODES and len(data) >= _STREAMED_FROM:
        diagonal, off_diagonal, origin = _streamed(n, data)
    else:
        diagonal, off_diagonal, origin = _reorthogonalized(n, data, weights)
    nodes, probabilities = gauss_rule(diagonal, off_diagonal)
    return Rule(origin + nodes, probabilities)


def _reorthogonalized(n: int, data: Array, weights: Array | None = None) -> _Matrix:
    """The Jacobi matrix of any sample, in O(n) memory an observation."""
    if weights is None:
        shares = 1 / len(data)
    else:
        weights = weights / jax.lax.stop_gradient(jnp.max(weights))
        shares = weights / jnp.sum(weights)
    origin, scale = _frame(data, shares)
    x = (data - origin) / scale
    diagonal, off_diagonal, _ = lanczos(n, x, jnp.ones_like(x), shares)
    valid = _has_distinct(n, jnp.where(shares > 0, x, jnp.inf)) & jnp.all(off_diagonal > 0)
    return nan_unless(valid, (scale * diagonal, scale * off_diagonal, origin))


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _streamed(n: int, data: Array) -> _Matrix:
    """Stieltjes' procedure, redone with care for just those members of a batch that need it."""

    @sequential_vmap
    def repair(data: Array, matrix: _Matrix, unstable: Array) -> _Matrix:
        return cond(unstable, lambda: _reorthogonalized(n, data), lambda: matrix)

    def stream(data: Array) -> _Matrix:
        matrix, unstable = _stieltjes(n, data)
        return cond(any_member(unstable), repair, lambda *_: matrix, data, matrix, unstable)

    if len(data) >= _ALONE_FROM:
        return stream(data)
    return unless_batched(lambda data: _reorthogonalized(n, data), stream)(data)


@_streamed.defjvp
def _(n: int, primals: tuple[Array], tangents: tuple[Array]) -> tuple[_Matrix, _Matrix]:
    # `sequential_vmap` has no reverse derivative, so here a batch takes one way as a whole.
    unstable = any_member(_stieltjes(n, jax.lax.stop_gradient(primals[0]))[1])
    ways = jax.checkpoint(lambda x: _reorthogonalized(n, x)), lambda x: _stieltjes(n, x)[0]
    return jax.jvp(lambda data: cond(unstable, *ways, data), primals, tangents)


def _stieltjes(n: int, data: Array) -> tuple[_Matrix, Bool[Array, ""]]:
    """The Jacobi matrix without storing any polynomial, and whether that went unstable.

    Each pass over the data evaluates the latest polynomial afresh, and sums for the next one.
    """
    glimpse = data[:: len(data) // _GLIMPSE]
    origin, scale = _frame(glimpse, 1 / len(glimpse))
    inverse = 1 / scale

    def powers(x: Array) -> tuple[Array, Array, Array]:
        z = (x - origin) * inverse
        return z, z * z, z * z * z

    mean, second, third = _averages(powers, data)
    norm = second - mean * mean
    a, b_squared = [mean, (third - mean * second) / norm - mean], [norm]
    # Those differences cancel if the glimpse was so untypical that the origin is far off.
    stable = (mean * mean < 4 * norm) & (norm > epsilon(data.dtype))

    def products(x: Array) -> tuple[Array, Array, Array]:
        # With nothing in common between passes, the compiler stores no polynomial's values.
        z = (x - (origin + 0 * norm)) * inverse
        previous, p = 1.0, z - a[0]
        for a_k, b_k in zip(a[1:], b_squared, strict=True):
            previous, p = p, (z - a_k) * p - b_k * previous
        return p, p * p, p * p * z

    for _ in range(2, n):
        drift, square, moment = _averages(products, data)
        a.append(moment / square)
        b_squared.append(square / norm)
        norm = square
        # The matrix is exact to rounding while the polynomials stay orthogonal to √eps. A loss on
        # a single outlier shows in their averages, diluted by the square root of the sample size.
        stable &= drift * drift / square * len(data) <= epsilon(data.dtype)

    diagonal, off_diagonal = jnp.stack(a)[:n], jnp.sqrt(jnp.stack(b_squared))[: n - 1]
    stable &= jnp.isfinite(diagonal).all()
    return (scale * diagonal, scale * off_diagonal, origin), ~stable


def _averages(terms: Callable[[Array], tuple[Array, ...]], data: Array) -> list[Array]:
    """The average of each term over the data, all in one pass."""

    def sums(values: tuple[Array, ...]) -> tuple[Array, ...]:
        zeros = (jnp.zeros((), data.dtype),) * len(values)
        last = (values[0].ndim - 1,)
        return jax.lax.reduce(values, zeros, lambda u, v: tuple(map(jnp.add, u, v)), last)

    whole = len(data) // _GROUP * _GROUP
    groups, rest = sums(terms(data[:whole].reshape(-1, _GROUP))), sums(terms(data[whole:]))
    return [(jnp.sum(u) + v) / len(data) for u, v in zip(groups, rest, strict=True)]


def _frame(data: Array, weights: Array | float) -> tuple[Array, Array]:
    """An origin and a scale that cancel from the result. Far from zero, data - origin is exact."""
    origin = jnp.sum(weights * data)
    scale = jnp.sum(weights * jnp.abs(data - origin))
    return jax.lax.stop_gradient((origin, jnp.where(scale == 0, 1, scale)))


def _has_distinct(n: int, x: Array) -> Bool[Array, ""]:
    """Whether x has n distinct finite values, found by climbing from each to the next."""
    x = jax.lax.stop_gradient(x)

    def climb(_: Array, low: Array) -> Array:
        return jnp.min(jnp.where(x > low, x, jnp.inf))

    nth = fori_loop(0, n, climb, jnp.array(-jnp.inf, x.dtype))
    return jnp.isfinite(nth)
