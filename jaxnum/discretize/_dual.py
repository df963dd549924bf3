"""The dual solver under every maximum-entropy method.

The probabilities nearest a prior q that give each deviation Tₗ a mean of zero are p ∝ q exp(λ·T),
where λ minimizes the convex function log Σ q exp(λ·T).

In the private functions `deviations` has shape (moments, points, ...). A last axis holds
independent problems, across which a CPU vectorizes.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxnum._core import chunked_lanes, epsilon, implicit, iterate, kernel, nan_unless, select
from jaxnum._core._compiler import at_once, rough_log_ratio, total

# A moment is matched within this many roundings of its terms. A logarithm near -20 resolves its
# probability only to 16 of them.
_ROUNDINGS = 128
_NOISE = 2 / _ROUNDINGS  # the share of that tolerance below which an error is mere rounding
# A target on the boundary gains a factor of e a step, so it needs about 35. At worst a lump of
# probability also has to walk across the points, at under two steps for each.
_MAX_STEPS, _MAX_STEPS_PER_POINT = 150, 2
_BARRIER_FROM = 3  # moments; with fewer, a tilt cannot raise a second lump of probability
# Any point's log probability may rise this far in one step: the quadratic model still holds there.
_SAFE_RISE = 1.0
_CHUNK_ELEMENTS = 1024  # points × problems: the arrays of one step then stay in the first cache
_MIN_CHUNK = 8  # problems, to fill the vector registers


class Tilted(NamedTuple):
    """A prior tilted to match the first `matched` moments, with multipliers `dual`."""

    probabilities: Float[Array, "rows n"]
    dual: Float[Array, "rows moments"]
    matched: Int[Array, " rows"]


def tilt(
    deviations: Float[Array, "rows moments n"],
    log_prior: Float[Array, "rows n"],
    guess: Callable[[Array, Array], Array] | None = None,
) -> Tilted:
    """In each row, give the longest feasible prefix of the deviations a mean of zero.

    Args:
        deviations: Moment functions less their targets, in units such that an error of machine
            precision is negligible.
        log_prior: Known up to a constant; -inf keeps a point at probability zero.
        guess: Maps those two, with the rows on the last axis, to a dual to start from.
    """
    size = max(_CHUNK_ELEMENTS // log_prior.shape[1], _MIN_CHUNK)
    search = chunked_lanes(functools.partial(_search, guess), size)
    log_p, dual, matched = search(*jax.lax.stop_gradient((deviations, log_prior)))
    binding = (matched[:, None] > np.arange(dual.shape[1])).astype(dual.dtype)
    found = _Optimum(log_p, dual, binding), (matched >= 0)[:, None], None
    condition = eqx.Partial(jax.vmap(_optimality), deviations, log_prior)
    optimum, _, _ = implicit(lambda: found, condition, eqx.Partial(_solve_rows, deviations))
    return Tilted(jnp.exp(optimum.log_p), optimum.dual, jnp.maximum(matched, 0))


class _Iterate(NamedTuple):
    # Updating the logarithms, rather than rebuilding them from the dual, leaves the rounding of a
    # huge log prior in the prior and keeps it out of the moments.
    log_p: Float[Array, "n problems"]
    dual: Float[Array, "moments problems"]
    state: Int[Array, " problems"]
    barrier: Float[Array, " problems"] | None


_RUNNING, _CONVERGED, _INFEASIBLE = range(3)


@kernel("guess")
def _search(
    guess: Callable | None, deviations: Array, log_prior: Array
) -> tuple[Array, Array, Array]:
    """Try all the moments, then drop the last until Newton's method converges.

    Returns log p, the dual and the number of moments matched. Bad input gives NaN, NaN and -1.
    """
    moments, n, problems = deviations.shape
    start = jnp.zeros_like(deviations[:, 0]) if guess is None else guess(deviations, log_prior)
    running = jnp.full(problems, _RUNNING, jnp.int32)
    barrier = jnp.ones_like(log_prior[0]) if moments >= _BARRIER_FROM else None

    def attempt(carry: tuple[_Iterate, Array]) -> tuple[_Iterate, Array]:
        last, sought = carry
        solved = last.state == _CONVERGED
        sought = jnp.where(solved, sought, sought - 1)
        kept = np.arange(moments)[:, None] < sought
        active, dual = deviations * kept[:, None], start * kept  # products, which keep any NaN
        log_p = log_prior + _add(dual[:, None] * deviations)
        fresh = _Iterate(log_p - log_p.max(0), dual, running, barrier)
        result, _ = iterate(
            functools.partial(_newton_step, active),
            select(solved, last, fresh),
            lambda current: jnp.all(current.state != _RUNNING),
            _MAX_STEPS + _MAX_STEPS_PER_POINT * n,
        )
        return result, sought

    first = _Iterate(log_prior, start, running, barrier), jnp.full_like(running, moments + 1)
    (result, matched), _ = iterate(
        attempt, first, lambda carry: jnp.all(carry[0].state == _CONVERGED), moments + 1
    )
    # With no moment left to match, only NaN fails.
    valid = result.state == _CONVERGED
    return *nan_unless(valid, (result.log_p, result.dual)), jnp.where(valid, matched, -1)


def _newton_step(deviations: Array, current: _Iterate) -> _Iterate:
    weights = jnp.exp(current.log_p)
    mass = weights.sum(0)
    p, log_p = weights * (1 / mass), current.log_p - jnp.log(mass)
    error, size = at_once(total(p * deviations), total(p * jnp.abs(deviations)), axis=1)
    accuracy = _ROUNDINGS * epsilon(p.dtype)
    tolerance = accuracy * (1 + size)
    converged = functools.reduce(jnp.logical_and, jnp.abs(error) <= tolerance)

    # As in an interior-point method, a barrier shows the model the points that it has all but
    # ruled out. Without it a step can raise a lump in a far tail, which then has to walk back.
    barrier = current.barrier
    seen = p if barrier is None else p + barrier / len(p) / (1 - log_p) ** 2
    centered = deviations - error[:, None]
    direction = _regress(seen, centered, -error, tolerance, _ridge)
    terms = direction[:, None] * centered
    rise, decrement = _add(terms), -_add(direction * error)

    # If direction·T is negative at every point, by more than rounding could explain, then no
    # distribution on these points gives T a mean of zero.
    generous = rise + _NOISE * accuracy * _add(jnp.abs(terms))
    highest = jnp.where(log_p > -jnp.inf, generous, -jnp.inf).max(0)
    hopeful = highest - decrement >= -_add(jnp.abs(direction) * tolerance)
    state = jnp.where(converged, _CONVERGED, jnp.where(hopeful, _RUNNING, _INFEASIBLE))

    length = jnp.where(converged, 0, _step_length(log_p, rise, decrement))
    if barrier is not None:  # it fades with each full step, as fast as the error does
        barrier = jnp.where(length < 1, barrier, jnp.minimum(barrier / 4, jnp.abs(decrement)))
    dual = current.dual + length * direction
    following = _Iterate(log_p + length * rise, dual, state.astype(jnp.int32), barrier)
    return select(current.state == _RUNNING, following, current)


def _ridge(variance: Array, change: Array, tolerance: Array) -> tuple[Array, Array]:
    """The less a moment varies, the less of its error is worth chasing.

    On a face of the hull rounding error would drive the step, and a redundant moment would add
    nothing but noise to log p.
    """
    varies = variance > tolerance**2
    real = (jnp.abs(change) > tolerance * jnp.where(varies, _NOISE, 0.5)) | (variance > tolerance)
    return (varies | real) / (variance + tolerance**2), jnp.where(real, change, 0)


def _step_length(log_p: Array, rise: Array, decrement: Array) -> Array:
    """The longest step, up to Newton's own, that lifts no point beyond the mass that it can use.

    Newton's model is blind to points of negligible probability. A point that rises at rate r
    cancels the slope of the dual once its probability is decrement / r, so it may go that far
    however low it starts. This is the simplex method's ratio test, and it replaces a line search.
    """
    room = jnp.minimum(rough_log_ratio(jnp.abs(decrement), jnp.abs(rise)), 0) - log_p
    return 1 / jnp.maximum((rise / jnp.maximum(room, _SAFE_RISE)).max(0), 1)


def _regress(
    p: Array,
    centered: Array,
    change: Array,
    tolerance: Array,
    regularize: Callable[[Array, Array, Array], tuple[Array, Array]],
) -> Array:
    """The d such that adding d·T to log p moves the means of T by `change`, to first order.

    It solves Cov(T) d = change by Gram-Schmidt, since forming the covariance would square the
    condition number of raw powers. `regularize` maps the variance, change and tolerance of one
    orthogonalized moment to an inverse variance and the change to pursue.
    """
    first, rest = centered[0], centered[1:]
    covariances = (p * first * centered).sum(1)
    inverse, pursued = regularize(covariances[0], change[0], tolerance[0])
    weight = inverse * pursued
    if not len(rest):
        return weight[None]
    slopes = covariances[1:] * inverse
    rest, change = rest - slopes[:, None] * first, change[1:] - slopes * pursued
    direction = _regress(p, rest, change, tolerance[1:], regularize)
    own = weight - _add(slopes * direction)
    return jnp.concatenate([own[None], direction])


def _add(terms: Float[Array, "moments ..."]) -> Array:
    """The sum over moments, written out so that it fuses with its neighbors."""
    return functools.reduce(jnp.add, terms)


class _Optimum(NamedTuple):
    log_p: Float[Array, " n"]
    dual: Float[Array, " moments"]
    binding: Float[Array, " moments"]  # one for each matched moment, and zero for the others


def _optimality(deviations: Array, log_prior: Array, x: _Optimum) -> tuple[Array, Array]:
    """Zero at the optimum, the first part up to the constant that makes p sum to one."""
    tilted = log_prior + (x.dual[:, None] * deviations).sum(0)
    return x.log_p - tilted, x.binding * (jnp.exp(x.log_p) * deviations).sum(1)


def _solve_rows(deviations: Array, _: Callable, x: _Optimum, rhs: tuple[Array, Array]) -> _Optimum:
    return jax.vmap(_solve_linearized)(deviations, x, rhs)


def _solve_linearized(deviations: Array, x: _Optimum, rhs: tuple[Array, Array]) -> _Optimum:
    """Eliminate log p from the linearized optimality condition, which leaves Newton's system."""
    p, (rise, change) = jnp.exp(x.log_p), rhs
    active = x.binding[:, None] * deviations
    rise = rise - (p * rise).sum()
    change = change - (p * rise * active).sum(1)
    noise = (_ROUNDINGS * epsilon(p.dtype)) ** 2 * (1 + (p * active * active).sum(1))

    def drop_redundant(variance: Array, change: Array, noise: Array) -> tuple[Array, Array]:
        return (variance > noise) / jnp.maximum(variance, noise), change

    centered = active - (p * active).sum(1, keepdims=True)
    dual = _regress(p, centered, change, noise, drop_redundant)
    return _Optimum(rise + _add(dual[:, None] * centered), dual, jnp.zeros_like(x.binding))
