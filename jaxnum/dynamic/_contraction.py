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

from jaxnum._core import epsilon, fori_loop, iterate

Vector: TypeAlias = Float[Array, " n"]
Operator: TypeAlias = Callable[[Vector], Vector]

PERIODS = 23  # in a round. A prime, so that no short cycle of the chain hides from it.
_LONGEST = 2**15
_MEMORY = 8  # the rounds that a new one is made orthogonal to
_SLOW = 0.9  # a round that leaves more of the residual than this is followed by a longer one
_MOST_NOISE = 0.01  # in the solution, from one rounding error in each period


class Estimate(NamedTuple):
    """A solution on its way."""

    x: Vector
    residual: Vector
    error: Float[Array, ""]  # the residual's norm
    steps: Float[Array, "memory n"]  # earlier rounds' steps...
    effects: Float[Array, "memory n"]  # ...and the orthonormal changes that they make to it
    slot: Int[Array, ""]
    periods: Int[Array, ""]  # of the next round
    slow: Bool[Array, ""]
    gain: Float[Array, ""]  # the most that x has had to move for a unit of residual


def start(rhs: Vector, periods: int | Array = PERIODS) -> Estimate:
    """The estimate x = 0."""
    none, size = jnp.zeros((_MEMORY, len(rhs)), rhs.dtype), jnp.sqrt(rhs @ rhs)
    counts = jnp.int32(0), jnp.asarray(periods, jnp.int32)
    return Estimate(none[0], rhs, size, none, none, *counts, jnp.asarray(False), 0 * size)


def improve(power: Operator, old: Estimate, plain: Array | bool = False) -> Estimate:
    """One round. A `plain` first round is just the sum over its periods."""

    def add_period(_: Array, sums: tuple[Vector, Vector]) -> tuple[Vector, Vector]:
        step, left = sums
        return step + left, power(left)

    whole, left = fori_loop(0, old.periods, add_period, (jnp.zeros_like(old.x), old.residual))
    effect = old.residual - left
    overlap = old.effects @ effect
    step, effect = whole - overlap @ old.steps, effect - overlap @ old.effects
    size = jnp.sqrt(effect @ effect)
    # An effect that is lost in rounding no longer belongs to its step.
    usable = size > epsilon(size.dtype) ** 0.5 * old.error
    step, effect = (jnp.where(usable, v / size, 0) for v in (step, effect))
    length = effect @ old.residual
    residual = old.residual - length * effect
    error = jnp.sqrt(residual @ residual)
    return Estimate(
        jnp.where(plain, whole, old.x + length * step),
        residual,
        error,
        jax.lax.dynamic_update_index_in_dim(old.steps, step, old.slot, 0),
        jax.lax.dynamic_update_index_in_dim(old.effects, effect, old.slot, 0),
        jax.lax.rem(old.slot + 1, jnp.int32(_MEMORY)),
        old.periods,
        ~(error < _SLOW * old.error),
        jnp.maximum(old.gain, jnp.sqrt(step @ step)),
    )


def solve_contraction(
    power: Operator, rhs: Vector, tol: Array, max_steps: int, scale: Array | None = None
) -> tuple[Vector, Int[Array, ""]]:
    """The x with x = power(x) + rhs, or NaN if none is found, and the rounds that it took.

    The residual falls to `tol` times `scale`, which by default is the size of `rhs`.
    """
    eps = epsilon(rhs.dtype)
    unit = jnp.max(jnp.abs(rhs))  # so that no square overflows or vanishes
    unit = jnp.where(unit == 0, 1, unit)
    first = start(rhs / unit)
    size = first.error if scale is None else scale / unit
    aim, enough = jnp.maximum(tol, eps) * size, jnp.maximum(tol, eps**0.5) * size

    def next_round(old: Estimate) -> Estimate:
        new = improve(power, old)
        return new._replace(periods=jnp.where(new.slow, 2 * old.periods + 1, old.periods))

    def done(estimate: Estimate) -> Array:
        at_floor = estimate.slow & (estimate.error <= enough) & (estimate.periods > 8 * PERIODS)
        return ~(estimate.error > aim) | at_floor | (estimate.periods > _LONGEST)

    last, rounds = iterate(next_round, first, done, max_steps)
    solved = done(last) & (last.error <= enough) & (eps * last.gain <= _MOST_NOISE)
    return jnp.where(solved, unit * last.x, jnp.nan), rounds


def linear_solve(
    power: Operator, rhs: Vector, tol: Array, max_steps: int
) -> tuple[Vector, Int[Array, ""]]:
    """`solve_contraction`, with derivatives of any order in `rhs` and in what `power` holds."""

    def solve(product: Operator, rhs: Vector) -> tuple[Vector, Array]:
        return solve_contraction(lambda v: v - product(v), rhs, tol, max_steps)

    return jax.lax.custom_linear_solve(lambda v: v - power(v), rhs, solve, solve, has_aux=True)
