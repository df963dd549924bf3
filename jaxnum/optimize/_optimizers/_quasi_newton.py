"""Quasi-Newton methods: BFGS, DFP and SR1.

Each steps along -H∇f, and corrects its estimate H of the inverse Hessian so that Hy = s, where s
and y are the last changes in x and in the gradient.
"""

from collections.abc import Callable
from typing import ClassVar, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Bool, Float

from jaxnum._core import ScalarLike, check_elements, epsilon, select
from jaxnum._core._compiler import at_once, total
from jaxnum.optimize._optimizers._descent import Heading, Method, View
from jaxnum.optimize._optimizers._line_search import LOOSE, TIGHT
from jaxnum.optimize._optimizers._transformation import descent_optimizer

# BFGS is quick to shrink an H that is too large, and slow to enlarge one. Enlarging all of H by up
# to this factor saves a quarter of the steps on Rosenbrock's function.
_GROWTH = 2.0
_TABULATED = 100  # unknowns, up to which the identity is a constant and needs no kernel compiled


def bfgs(*, step: str | ScalarLike = "wolfe") -> optax.GradientTransformationExtraArgs:
    """The quasi-Newton method of Broyden, Fletcher, Goldfarb and Shanno.

    It steps along -H∇f. With s and y the last changes in x and in the gradient, and ρ = 1 / sᵀy,
    it estimates the inverse Hessian by H ← (I - ρsyᵀ) H (I - ρysᵀ) + ρssᵀ whenever sᵀy > 0, from
    H = I. With a line search, H is also rescaled by the first curvature seen, and enlarged whenever
    yᵀHy < sᵀy. It stores n² numbers, so prefer `optax.lbfgs` past a few thousand unknowns.

    Args:
        step: The step rule: "wolfe", "backtracking", "golden", or a number for a fixed step.

    Examples:
        >>> import jax, jax.numpy as jnp, optax
        >>> from jaxnum.optimize import bfgs
        >>> fn = lambda x: x[0] ** 2 / 2 + x[1] ** 2
        >>> x, optimizer = jnp.array([2.0, 2.0]), bfgs(step=0.5)
        >>> value, grad = jax.value_and_grad(fn)(x)
        >>> state = optimizer.init(x)
        >>> updates, state = optimizer.update(grad, state, x, value=value, grad=grad, value_fn=fn)
        >>> optax.apply_updates(x, updates).tolist()
        [1.0, 0.0]

    References:
        Nocedal and Wright (2006), *Numerical Optimization*, section 6.1. Oren and Luenberger
        (1974), "Self-scaling variable metric (SSVM) algorithms".
    """
    return descent_optimizer(_QuasiNewton(_bfgs), step, LOOSE)


def dfp(*, step: str | ScalarLike = "wolfe") -> optax.GradientTransformationExtraArgs:
    """The quasi-Newton method of Davidon, Fletcher and Powell.

    Like `bfgs`, with H ← H + ssᵀ / sᵀy - Hy yᵀH / yᵀHy. It is slow to correct a poor H, so its
    Wolfe search is stricter, and backtracking suits it badly.

    Args:
        step: The step rule: "wolfe", "backtracking", "golden", or a number for a fixed step.

    Examples:
        >>> from jaxnum.optimize import dfp, minimize
        >>> round(float(minimize(lambda x: (x - 3) ** 2, 0.0, dfp()).x), 4)
        3.0

    References:
        Fletcher and Powell (1963), "A rapidly convergent descent method for minimization".
    """
    return descent_optimizer(_QuasiNewton(_dfp), step, TIGHT)


def sr1(*, step: str | ScalarLike = "wolfe") -> optax.GradientTransformationExtraArgs:
    """The symmetric rank-one quasi-Newton method.

    Like `bfgs`, with H ← H + vvᵀ / vᵀy for v = s - Hy, skipped when vᵀy is nearly zero. H may be
    indefinite, and a direction that climbs is followed backward.

    Args:
        step: The step rule: "wolfe", "backtracking", "golden", or a number for a fixed step.

    Examples:
        >>> from jaxnum.optimize import minimize, sr1
        >>> round(float(minimize(lambda x: (x - 3) ** 2, 0.0, sr1()).x), 4)
        3.0

    References:
        Nocedal and Wright (2006), *Numerical Optimization*, section 6.2.
    """
    return descent_optimizer(_QuasiNewton(_sr1), step, LOOSE)


# Each correction of H has the form a ssᵀ + b (smᵀ + msᵀ) + c mmᵀ with m = Hy. These functions map
# sᵀy and yᵀHy to (a, b, c), and to whether the correction is safe.
_Correction = tuple[tuple[Array, Array, Array], Bool[Array, ""]]


def _bfgs(curvature: Array, predicted: Array) -> _Correction:
    rho = 1 / curvature
    return (rho * (1 + rho * predicted), -rho, jnp.zeros_like(rho)), curvature > 0


def _dfp(curvature: Array, predicted: Array) -> _Correction:
    safe = (curvature > 0) & (predicted > 0)
    return (1 / curvature, jnp.zeros_like(curvature), -1 / predicted), safe


def _sr1(curvature: Array, predicted: Array) -> _Correction:
    miss = curvature - predicted
    safe = jnp.abs(miss) > epsilon(miss.dtype) ** 0.5 * jnp.abs(curvature)
    return (1 / miss, -1 / miss, 1 / miss), safe


def _identity(x: Float[Array, " n"]) -> Float[Array, "n n"]:
    return jnp.asarray((np if len(x) <= _TABULATED else jnp).eye(len(x), dtype=x.dtype))


class _Memory(NamedTuple):
    inverse_hessian: Float[Array, "n n"]
    informed: Bool[Array, ""]  # whether it has seen any curvature


class _QuasiNewton(Method):
    correct: Callable[[Array, Array], _Correction] = eqx.field(static=True)
    idles: ClassVar[bool] = True

    def init(self, x: Float[Array, " n"]) -> _Memory:
        check_elements(f"the inverse Hessian of {len(x)} unknowns", len(x), len(x))
        return _Memory(_identity(x), jnp.asarray(False))

    def head(self, memory: _Memory, view: View, textbook: bool) -> Heading:
        s, y, g, inverse = view.step, view.change, view.gradient, memory.inverse_hessian
        informed, start = memory.informed & ~view.fresh, 1 if textbook else view.stride
        products = at_once(total(inverse * y), total(inverse * g), axis=1)
        m, h = select(informed, products, (start * y, start * g))
        predicted, s_g, m_g = at_once(total(m * y), total(s * g), total(m * g))
        growth = 1
        if self.correct is _bfgs and not textbook:
            short = (view.curvature > predicted) & (predicted > 0)
            growth = jnp.where(short, jnp.minimum(view.curvature / predicted, _GROWTH), 1)
            m, h, predicted, m_g = (growth * product for product in (m, h, predicted, m_g))
        coefficients, safe = self.correct(view.curvature, predicted)
        safe &= jnp.isfinite(sum(coefficients))
        a, b, c = (jnp.where(safe, coefficient, 0) for coefficient in coefficients)

        u, v = a * s + b * m, b * s + c * m
        inverse = jnp.where(informed, inverse, start * _identity(s))
        inverse = growth * inverse + jnp.outer(u, s) + jnp.outer(v, m)
        informed |= safe | (view.curvature > 0)
        return Heading(-(h + u * s_g + v * m_g), _Memory(inverse, informed))
