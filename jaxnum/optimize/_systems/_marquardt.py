"""The step of `least_squares`: the best one for the linear model, in a trust region and a box."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxnum._core import epsilon, fori_loop, iterate, nonzero
from jaxnum.optimize._bounds import Box
from jaxnum.optimize._systems._factors import Factors, factor
from jaxnum.optimize._systems._trust_region import Linearization, Region, at_least_a_neighbour

_DAMPING_STEPS = 5  # the radius is a rough guess, and three steps usually meet it within a percent
_STIFF = 300.0  # a direction with this many times the curvature of the softest counts as stiff


class Plan(NamedTuple):
    """A step, and the linear model behind it. Residuals are in `unit`s, and steps in lengths."""

    ahead: Float[Array, " n"]
    factors: Factors  # of the columns that no bound holds
    removable: Float[Array, " k"]  # the coordinates of the residuals in their range
    damping: Float[Array, ""]
    length: Float[Array, ""]
    unit: Float[Array, ""]
    meets_bound: Bool[Array, ""]  # whether the step takes an unknown onto a bound


def blank_plan(x: Float[Array, " n"], size: int) -> Plan:
    """A placeholder."""
    n, k, no = len(x), min(len(x), size), jnp.asarray(False)
    basis, pivots, directions, zero = (jnp.zeros(s, x.dtype) for s in ((size, k), k, (n, k), ()))
    return Plan(x, Factors(basis, pivots, directions, zero, no), pivots, zero, zero, zero, no)


def plan_step(point: Linearization, region: Region, unit: Array, box: Box | None) -> Plan:
    """Unknowns that meet a bound on the way are held there, and the others are solved for again."""
    x, residual, jacobian = point
    residual, slopes = residual / unit, jacobian / unit

    def solve(held: Array, shift: Array) -> Plan:
        factors = factor(jnp.where(held, 0, slopes * region.lengths))
        removable = (residual + slopes @ shift) @ factors.range
        gradient, curvature = factors.pivots * removable, factors.pivots**2
        damping = _least_damping(gradient, curvature, region.radius)
        moves = -gradient / nonzero(curvature + damping)
        step = jnp.where(held, shift, factors.directions @ moves * region.lengths)
        ahead, meets_bound = at_least_a_neighbour(x, step), jnp.any(shift != 0)
        length = jnp.linalg.norm(jnp.append(moves, shift / region.lengths))
        return Plan(ahead, factors, removable, damping, length, unit, meets_bound)

    free = jnp.zeros(len(x), bool)
    if box is None:
        return solve(free, jnp.zeros_like(x))
    # Noise in a large residual can turn the gradient, so it alone holds no unknown on its bound.
    is_pressed = box.blocks(x, -residual @ slopes)

    def solve_again(state: tuple[Plan, Array, Array]) -> tuple[Plan, Array, Array]:
        reached, held = state[0].ahead, state[1]
        plan = solve(held, jnp.where(held, reached - x, 0))
        direction = jnp.where(held, 0, plan.ahead - reached)
        room = box.room(reached, direction)
        first = jnp.minimum(room.min(), 1)
        # Stopping at the first bound is sure to be progress; going on holds many unknowns at once.
        ends = jnp.stack([box.clip(reached + direction), reached + first * direction])
        far, near = jnp.sum((residual + (ends - x) @ slopes.T) ** 2, axis=1)
        length = jnp.where((far < near) & (first > 0), 1, first)
        met, preferred = room <= length, (room <= 0) & is_pressed
        met = jnp.where(jnp.any(preferred), preferred, met)
        return plan._replace(ahead=box.move(reached, direction, length)), held | met, ~jnp.any(met)

    first = blank_plan(x, len(residual)), free, jnp.asarray(False)
    return iterate(solve_again, first, lambda state: state[-1], len(x) + 1)[0][0]


def _least_damping(gradient: Array, curvature: Array, radius: Array) -> Float[Array, ""]:
    """The least λ >= 0 with ‖gradient / (curvature + λ)‖ <= radius."""

    def raise_damping(_: Array, damping: Array) -> Array:
        # Newton's method on 1/‖step‖, which is nearly linear in λ, rises to the root from below.
        damped = nonzero(curvature + damping)
        squares = (gradient / radius / damped) ** 2
        length, slope = squares.sum(), (squares / damped).sum()
        return damping + jnp.where(length > 1, (jnp.sqrt(length) - 1) * length / slope, 0)

    enough_for_each = jnp.max(jnp.abs(gradient) / radius - curvature, initial=0)
    return fori_loop(0, _DAMPING_STEPS, raise_damping, enough_for_each)


def decrease_ratio(plan: Plan, residual: Array, change: Array, miss: Array) -> Float[Array, ""]:
    """The actual decrease in the squared residuals over the predicted one.

    A step along a narrow curved valley climbs its wall, which the next step undoes at little cost.
    So a stiff direction counts by the distance to its floor, as in Deuflhard's natural level
    function, and not by its height. Otherwise a residual in large units would allow no real step.
    """
    basis, curvature = plan.factors.range, plan.factors.pivots**2
    softest = jnp.maximum(plan.damping, jnp.min(jnp.where(curvature > 0, curvature, jnp.inf)))
    weights = jnp.minimum(1, _STIFF * softest / nonzero(curvature))
    vectors = jnp.stack([residual, change, change + miss]) / plan.unit
    inside = vectors @ basis
    outside = vectors - inside @ basis.T
    rounding = 16 * epsilon(basis.dtype) * (jnp.abs(vectors) @ jnp.abs(basis) @ jnp.abs(basis).T)
    outside = jnp.where(jnp.abs(outside) > rounding, outside, 0)
    parts = jnp.hstack([jnp.sqrt(weights) * inside, outside])
    predicted, actual = jnp.sum(-parts[1:] * (2 * parts[0] + parts[1:]), axis=1)
    return jnp.where(predicted > 0, actual / predicted, 0)
