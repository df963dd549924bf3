"""Nonlinear conjugate gradients."""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import optax
from jaxtyping import Array, Float

from jaxnum._core import ScalarLike, check_choice, nonzero
from jaxnum._core._compiler import at_once, total
from jaxnum.optimize._optimizers._descent import Heading, Method, View
from jaxnum.optimize._optimizers._line_search import TIGHT
from jaxnum.optimize._optimizers._transformation import descent_optimizer

_RESTART = 0.2  # Powell's bound on the overlap of successive gradients, which should be orthogonal


def conjugate_gradient(
    method: str = "polak-ribiere", *, step: str | ScalarLike = "wolfe"
) -> optax.GradientTransformationExtraArgs:
    """Step along d = -g + β d₋, where g is the gradient and d₋ the last direction.

    It stores a few vectors and no matrix. With exact searches it minimizes a quadratic in n steps.
    It restarts with β = 0 when successive gradients are far from orthogonal, or d would climb.

    Args:
        method: "polak-ribiere" for β = gᵀ(g - g₋) / g₋ᵀg₋, or "fletcher-reeves" for gᵀg / g₋ᵀg₋.
        step: The step rule: "wolfe", "backtracking", "golden", or a number for a fixed step.

    Examples:
        >>> from jaxnum.optimize import conjugate_gradient, minimize
        >>> bowl = lambda x: (x[0] - 1) ** 2 + 10 * (x[1] - 2) ** 2
        >>> [round(float(x), 4) for x in minimize(bowl, [0.0, 0.0], conjugate_gradient()).x]
        [1.0, 2.0]

    References:
        Fletcher and Reeves (1964), "Function minimization by conjugate gradients". Powell (1977),
        "Restart procedures for the conjugate gradient method".
    """
    check_choice("method", method, ("polak-ribiere", "fletcher-reeves"))
    return descent_optimizer(_ConjugateGradient(method), step, TIGHT)


class _Memory(NamedTuple):
    gradient: Float[Array, " n"]
    direction: Float[Array, " n"]


class _ConjugateGradient(Method):
    formula: str = eqx.field(static=True)

    def init(self, x: Float[Array, " n"]) -> _Memory:
        return _Memory(jnp.zeros_like(x), jnp.zeros_like(x))

    def head(self, memory: _Memory, view: View, textbook: bool) -> Heading:
        # In the units of x, where no square overflows.
        new, old = view.stride * view.gradient, view.stride * memory.gradient
        last = jnp.where(view.held, 0, view.stride * memory.direction)
        squared, before, overlap, climb, last_squared = at_once(
            total(new**2), total(old**2), total(new * old), total(new * last), total(last**2)
        )
        beta = (squared - overlap if self.formula == "polak-ribiere" else squared) / before
        keep = ~view.fresh & (jnp.abs(overlap) < _RESTART * squared) & (beta * climb < squared)
        beta, climb, last_squared = (jnp.where(keep, x, 0) for x in (beta, climb, last_squared))
        direction = jnp.where(keep & ~view.held, beta * memory.direction, 0) - view.gradient
        # The minimum along it, if the curvature is that of the last step.
        length_squared = squared - 2 * beta * climb + beta**2 * last_squared
        share = (squared - beta * climb) / nonzero(length_squared)
        scale = 1 if textbook else share * view.stride
        return Heading(direction * scale, _Memory(view.gradient, direction))
