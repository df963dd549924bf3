"""What `root` and `least_squares` share: a linear model, how far to trust it, and when to stop."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxnum._core import epsilon, nonzero
from jaxnum._core._compiler import Reduction, every

# The customary thresholds on the ratio of the actual to the predicted decrease.
ACCEPTABLE, POOR, _GOOD = 1e-4, 0.25, 0.75
# After a failure, a step is at most this many times the size of x, which ends a wild overshoot.
_FARTHEST = 10.0
_RESCALING = 10.0  # the most that one failed step raises the scale of an unknown
_ROUNDING_UNITS = 4  # a step of so many units in the last place is rounding error


class Linearization(NamedTuple):
    """The residuals and their Jacobian at a point."""

    x: Float[Array, " n"]
    residual: Float[Array, " m"]
    jacobian: Float[Array, "m n"]


def linearize(fn: Callable[[Array], Array], x: Float[Array, " n"]) -> Linearization:
    """Evaluate the residuals and their Jacobian in one forward pass."""
    jacobian, residual = jax.jacfwd(lambda x: (fn(x),) * 2, has_aux=True)(x)
    return Linearization(x, residual, jacobian)


def blank(x: Float[Array, " n"], size: int) -> Linearization:
    """A placeholder for the start, which the loop's first pass evaluates."""
    return Linearization(x, jnp.zeros(size, x.dtype), jnp.zeros((size, len(x)), x.dtype))


def next_radius(radius: Array, ratio: Array, length: Array, size: Array) -> Float[Array, ""]:
    """Shrink the region after a poor step (a NaN ratio is one), and widen it after a good one.

    `length` is the scaled norm of that step, and `size` the scaled norm of x.
    """
    shrunk = jnp.fmin(jnp.fmin(radius, length) / 4, jnp.where(size > 0, _FARTHEST * size, jnp.inf))
    kept = jnp.where(ratio > _GOOD, jnp.maximum(radius, 3 * length), radius)
    return jnp.where(ratio > POOR, kept, shrunk)


def next_scale(
    scale: Array, columns: Array, accept: Bool[Array, ""], full: Bool[Array, ""]
) -> Float[Array, " n"]:
    """The scales of the unknowns: the largest sizes that the Jacobian's columns have had lately.

    A full step that succeeds clears that memory. A failed one counts too, within limits, or an
    unknown whose column is nearly zero here would go on spoiling every step.
    """
    failed = jnp.fmin(jnp.fmax(columns, scale), _RESCALING * scale)
    return nonzero(jnp.where(accept, jnp.where(full, columns, jnp.maximum(columns, scale)), failed))


def neighbour(x: Array, direction: Array) -> Float[Array, " n"]:
    """The point to try when rounding absorbs a step, since x itself would tell nothing new."""
    return x + jnp.sign(direction) * epsilon(x.dtype) * jnp.abs(x)


def rounding(x: Array) -> float:
    """The relative change that rounding error alone can make."""
    return _ROUNDING_UNITS * epsilon(x.dtype)


def negligible(step: Array, x: Array, extent: Array, tol: Array | None = None) -> Reduction:
    """Whether each unknown moves by under `tol` of itself, or is zero to within `tol`.

    Zero has no scale of its own, so it borrows `extent`, the largest size that the unknown has had.
    """
    share = rounding(x) if tol is None else jnp.maximum(tol, rounding(x))
    step, x = jnp.abs(step), jnp.abs(x)
    return every((step <= share * x) | (step + x <= share * jnp.minimum(extent, 1)))


def unchanged(change: Array, size: Array) -> Reduction:
    """Whether the Jacobian is the same at two points, to a third of the digits.

    If it is, and yet the residuals do not follow it, then rounding error has taken over.
    """
    return every(change <= epsilon(size.dtype) ** (1 / 3) * size)
