"""Whether a stationary sum of squares falls along a direction to which its Jacobian is blind.

The Gauss-Newton model is flat there, both for unknowns that offset each other and at a saddle, as
when two unknowns that play the same role start equal. The Jacobian a little way off tells which.
"""

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxnum._core import epsilon, nonzero
from jaxnum.optimize._bounds import Box
from jaxnum.optimize._optimizers._descent import irregular
from jaxnum.optimize._systems._marquardt import Plan
from jaxnum.optimize._systems._trust_region import Linearization

PROBES = 3
_REACH = 0.25  # of a probe, as a power of epsilon: it changes a residual in half of its digits
_OVERSHOOT = 1.5  # past the conjugate direction, so that a lone direction is tried from both sides
_MARGIN = 16  # over the noise in the residuals


def pressed_unknowns(point: Linearization, box: Box | None) -> Bool[Array, " n"]:
    """Those that a slope holds against a bound."""
    if box is None:
        return jnp.zeros(len(point.x), bool)
    gradient = point.residual @ point.jacobian
    return box.blocks(point.x, -gradient) & (gradient != 0)


def next_probe(
    point: Linearization,
    last: Linearization,
    is_first: Bool[Array, ""],
    plan: Plan,
    lengths: Float[Array, " n"],
    sizes: Float[Array, " n"],
    box: Box | None,
) -> Float[Array, " n"]:
    """A point along the null space, turned away from the curvature that the `last` probe met."""
    x, free, factors = point.x, ~pressed_unknowns(point, box), plan.factors

    def in_null_space(direction: Array) -> Array:
        direction = jnp.where(free, direction, 0)
        seen = point.jacobian @ (direction * lengths) / plan.unit @ factors.range
        direction -= factors.directions @ (seen / jnp.where(factors.pivots == 0, 1, factors.pivots))
        return direction / nonzero(jnp.abs(direction).max())

    first = irregular(x) * sizes / lengths
    first = first if box is None else jnp.where(box.blocks(x, first), -first, first)
    rise = point.residual / plan.unit @ (last.jacobian - point.jacobian) * lengths
    normal, taken = in_null_space(jnp.where(is_first, first, rise)), (last.x - x) / lengths
    turned = taken - _OVERSHOOT * (taken @ normal) / nonzero(normal @ normal) * normal
    step = jnp.where(is_first, normal, turned) * lengths
    probe = x + epsilon(x.dtype) ** _REACH * step / nonzero(jnp.max(jnp.abs(step) / sizes))
    return probe if box is None else box.clip(probe)


def curves_down(
    point: Linearization, probe: Linearization, noise: Float[Array, " m"], unit: Array
) -> Bool[Array, ""]:
    """Whether the sum of squares is concave on the way to the probe, beyond doubt."""
    step, residual = probe.x - point.x, point.residual / unit
    change, turn = point.jacobian @ step / unit, (probe.jacobian - point.jacobian) @ step / unit
    # Along a curved floor the terms cancel only to the order of the probe's length.
    doubt = epsilon(step.dtype) ** (_REACH / 2) * jnp.abs(residual * turn)
    doubt += _MARGIN * noise / unit * (jnp.abs(residual) + jnp.abs(turn))
    return jnp.sum(change**2 + residual * turn + doubt) < 0
