"""Solving x = J x + b where J moves values or mass by one period, with products by J alone.

A Krylov method gains little on a single period, since information travels only so far in one. So
each round sums many periods, b + J b + J² b + ..., at the price of the products alone, and the
generalized conjugate residual method (Eisenstat, Elman and Schultz, 1983) combines the rounds.
Unlike GMRES it lets their length change, and it needs no small system to be solved.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxnum._core import epsilon, fori_loop
from jaxnum._core._compiler import at_once, iterate_packed, norm, total

Vector: TypeAlias = Float[Array, " n"]
Operator: TypeAlias = Callable[[Vector], Vector]

PERIODS = 23  # in a round. A prime, so that no short cycle of the chain hides from it.
_LONGEST = 2**15
_MEMORY = 5  # the rounds that a new one is made orthogonal to
_SLOW = 0.9  # a round that leaves more of the residual than this is followed by a longer one
_MOST_NOISE = 0.01  # in the solution, from one rounding error in each period


class _Round(NamedTuple):
    step: Vector
    effect: Vector  # of the step on the residual, orthogonal to those of the rounds before
    weight: Float[Array, ""]  # one over the effect's squared norm, or zero if it is of no use


class Estimate(NamedTuple):
    """A solution on its way."""

    x: Vector
    residual: Vector
    error: Float[Array, ""]  # the residual's norm
    rounds: tuple[_Round, ...]  # the latest first
    periods: Int[Array, ""]  # of the next round
    slow: Bool[Array, ""]
    gain: Float[Array, ""]  # the most that x has had to move for a unit of residual


def start(rhs: Vector, size: Array, periods: int | Array = PERIODS) -> Estimate:
    """The estimate x = 0, given the norm of the right-hand side."""
    zero = jnp.zeros_like(size)
    rounds, periods = (_Round(rhs, rhs, zero),) * _MEMORY, jnp.asarray(periods, jnp.int32)
    return Estimate(jnp.zeros_like(rhs), rhs, size, rounds, periods, jnp.asarray(False), zero)


def improve(power: Operator, old: Estimate, plain: Array | bool = False) -> Estimate:
    """One round. A `plain` first round is just the sum over its periods."""

    def add_period(_: Array, sums: tuple[Vector, Vector]) -> tuple[Vector, Vector]:
        return sums[1], old.residual + power(sums[1])

    step, longer = fori_loop(0, old.periods, add_period, (old.residual, old.residual))
    effect = old.residual - (longer - step)
    overlaps = at_once(*(total(earlier.effect * effect) for earlier in old.rounds))
    for earlier, overlap in zip(old.rounds, overlaps, strict=True):
        share = overlap * earlier.weight
        step, effect = step - share * earlier.step, effect - share * earlier.effect
    squared, gained, stride = at_once(*map(total, (effect**2, effect * old.residual, step**2)))
    # An effect that is lost in rounding no longer belongs to its step.
    weight = jnp.where(squared > epsilon(step.dtype) * old.error**2, 1 / squared, 0)
    residual = old.residual - gained * weight * effect
    error = jnp.sqrt(at_once(total(residual**2))[0])
    return Estimate(
        old.x + jnp.where(plain, 1, gained * weight) * step,
        residual,
        error,
        (_Round(step, effect, weight), *old.rounds[:-1]),
        old.periods,
        ~(error < _SLOW * old.error),
        jnp.maximum(old.gain, jnp.sqrt(stride * weight)),
    )


def solve_contraction(
    power: Operator, rhs: Vector, tol: Array, max_steps: int, scale: Array | None = None
) -> tuple[Vector, Int[Array, ""]]:
    """The x with x = power(x) + rhs, or NaN if none is found, and the rounds that it took.

    The residual falls to `tol` times `scale`, which by default is the size of `rhs`.
    """
    eps = epsilon(rhs.dtype)
    (length,) = at_once(norm(rhs))
    unit = jnp.where(length == 0, 1, length)  # so that no square overflows or vanishes
    first = start(rhs / unit, length / unit)
    size = first.error if scale is None else scale / unit
    aim, enough = jnp.maximum(tol, eps) * size, jnp.maximum(tol, eps**0.5) * size

    def next_round(old: Estimate) -> Estimate:
        new = improve(power, old)
        return new._replace(periods=jnp.where(new.slow, 2 * old.periods + 1, old.periods))

    def done(estimate: Estimate) -> Array:
        at_floor = estimate.slow & (estimate.error <= enough) & (estimate.periods > 8 * PERIODS)
        return ~(estimate.error > aim) | at_floor | (estimate.periods > _LONGEST)

    last, rounds = iterate_packed(next_round, first, done, max_steps)
    solved = done(last) & (last.error <= enough) & (eps * last.gain <= _MOST_NOISE)
    return jnp.where(solved, unit * last.x, jnp.nan), rounds


def linear_solve(
    power: Operator, rhs: Vector, tol: Array, max_steps: int
) -> tuple[Vector, Int[Array, ""]]:
    """`solve_contraction`, with derivatives of any order in `rhs` and in what `power` holds."""

    def solve(product: Operator, rhs: Vector) -> tuple[Vector, Array]:
        return solve_contraction(lambda v: v - product(v), rhs, tol, max_steps)

    return jax.lax.custom_linear_solve(lambda v: v - power(v), rhs, solve, solve, has_aux=True)
