"""The step of `least_squares`: the best one for the linear model, in a trust region and a box."""

import math

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxnum._core import epsilon, fori_loop, iterate, nonzero
from jaxnum._core._compiler import at_once, least, peak, total
from jaxnum.optimize._bounds import Box
from jaxnum.optimize._systems._trust_region import Linearization

_DAMPING_STEPS = 5  # the radius is a rough guess, and three steps usually meet it within a percent


def marquardt_point(
    point: Linearization,
    scale: Float[Array, " n"],
    radius: Float[Array, ""],
    unit: Float[Array, ""],
    box: Box | None,
    held: Bool[Array, " n"],
) -> tuple[Float[Array, " n"], Bool[Array, ""]]:
    """The next point to try, and whether the step to it is undamped.

    Unknowns that meet a bound on the way are held there too, and the others are solved for again.
    `unit` is the size of the residuals.
    """
    x, residual, jacobian = point

    def solve(slopes: Array, residual: Array) -> tuple[Array, Array]:
        step, full = _damped_step(slopes / scale, residual / unit, radius / unit)
        return step * unit / scale, full

    if box is None:
        step, full = solve(jacobian, residual)
        return x + step, full

    def solve_again(state: tuple) -> tuple:
        ahead, held, _, _ = state
        (shift,) = at_once(total(jacobian * jnp.where(held, ahead - x, 0)), axis=1)
        step, full = solve(jnp.where(held, 0, jacobian), residual + shift)
        direction = jnp.where(held, 0, x - ahead + step)
        room = box.room(ahead, direction)
        (first,) = at_once(least(room))
        # Stopping at the first bound is sure to be progress; going on holds many unknowns at once.
        ends = box.move(ahead, direction, 1), ahead + jnp.minimum(first, 1) * direction
        changes = at_once(*(total(jacobian * (end - x)) for end in ends), axis=1)
        far, near = at_once(*(total(((residual + change) / unit) ** 2) for change in changes))
        length = jnp.where(far < near, 1, jnp.minimum(first, 1))
        return box.move(ahead, direction, length), held | (room <= length), full, ~(first <= 1)

    no = jnp.asarray(False)
    (ahead, _, full, _), _ = iterate(solve_again, (x, held, no, no), lambda s: s[-1], len(x) + 1)
    return ahead, full


def singular_values(
    matrix: Float[Array, "m n"],
) -> tuple[Float[Array, "m k"], Float[Array, " k"], Float[Array, "k n"]]:
    """The thin SVD, with the singular values that are only rounding error set to zero."""
    # LAPACK may not return from a matrix that is not finite.
    matrix = jnp.where(jnp.isfinite(matrix), matrix, 0)
    left, values, right = jnp.linalg.svd(matrix, full_matrices=False)
    noise = 4 * math.sqrt(max(matrix.shape)) * epsilon(matrix.dtype) * values[0]
    return left, jnp.where(values > noise, values, 0), right


def _damped_step(
    jacobian: Float[Array, "m n"], residual: Float[Array, " m"], radius: Float[Array, ""]
) -> tuple[Float[Array, " n"], Bool[Array, ""]]:
    """-(JᵀJ + λI)⁻¹ Jᵀr with the least λ >= 0 that keeps it in the region, and whether λ = 0."""
    left, values, right = singular_values(jacobian)
    (gradient,) = at_once(total(left * values * residual[:, None]))

    def raise_damping(_: Array, damping: Array) -> Array:
        # Newton's method on 1/‖step‖, which is nearly linear in λ, rises to the root from below.
        curvature = nonzero(values**2 + damping)
        squares = (gradient / radius / curvature) ** 2
        length, slope = at_once(total(squares), total(squares / curvature))
        return damping + jnp.where(length > 1, (jnp.sqrt(length) - 1) * length / slope, 0)

    (enough_for_each,) = at_once(peak(jnp.maximum(jnp.abs(gradient) / radius - values**2, 0)))
    damping = fori_loop(0, _DAMPING_STEPS, raise_damping, enough_for_each)
    (step,) = at_once(total(right * (-gradient / nonzero(values**2 + damping))[:, None]))
    return step, damping == 0
