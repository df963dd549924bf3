"""Newton's method for a minimum, safeguarded where the Hessian is not positive definite."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Bool, Float

from jaxnum._core import (
    ScalarLike,
    check_choice,
    check_elements,
    epsilon,
    iterate,
    nonzero,
    varying_like,
)
from jaxnum.optimize._optimizers._descent import Heading, Method, View, irregular
from jaxnum.optimize._optimizers._line_search import LOOSE
from jaxnum.optimize._optimizers._transformation import descent_optimizer

_ESCAPE = 0.1  # the first try at leaving a saddle point moves x by this share of its size
_FORCING = 0.1  # the largest relative residual that conjugate gradients leave in Newton's equation
_INNER_STEPS = 1000  # the most Hessian-vector products for one direction
_SADDLE_STEPS = 30  # and for the search for negative curvature


def newton(
    *, step: str | ScalarLike = "wolfe", matrix_free: bool = False
) -> optax.GradientTransformationExtraArgs:
    """Newton's method: step along -H⁻¹∇f, with the Hessian H of `value_fn` by autodiff.

    Negative eigenvalues of H are replaced by their absolute values and zero ones by a small
    positive number, so every direction descends. At a saddle point or a maximum, where the gradient
    gives no direction, it leaves along the most negative curvature.

    Args:
        step: The step rule: "wolfe", "backtracking", "golden", or a number for a fixed step.
        matrix_free: Never form H: solve for the direction by conjugate gradients on Hessian-vector
            products, stopping at negative curvature. This suits many thousands of unknowns.

    Examples:
        >>> from jaxnum.optimize import minimize, newton
        >>> double_well = lambda x: (x**2 - 4) ** 2
        >>> round(abs(float(minimize(double_well, 0.0, newton()).x)), 4)  # from its maximum
        2.0

    References:
        Nocedal and Wright (2006), *Numerical Optimization*, sections 3.4 and 7.1.
    """
    check_choice("matrix_free", matrix_free, (False, True))
    return descent_optimizer(_TruncatedNewton() if matrix_free else _Newton(), step, LOOSE)


def _hessian_product(view: View) -> Callable[[Array], Array]:
    """Multiplies by the Hessian in the unknowns that are free to move."""
    _, product = jax.linearize(jax.grad(view.objective), view.x)
    mark = varying_like(lambda: view.x)
    return lambda v: jnp.where(view.held, 0, product(mark(jnp.where(view.held, 0, v))))


def _is_short(direction: Array, view: View) -> Bool[Array, ""]:
    return jnp.all(jnp.abs(direction) <= epsilon(direction.dtype) ** 0.5 * view.size)


def _escape(concave: Array, view: View) -> Float[Array, " n"]:
    """A step of a sensible length along a direction of negative curvature."""
    return _ESCAPE * concave / jnp.abs(concave / view.size).max()


class _Newton(Method):
    def init(self, x: Float[Array, " n"]) -> None:
        check_elements(f"the Hessian of {len(x)} unknowns", len(x), len(x))

    def head(self, memory: Any, view: View, textbook: bool) -> Heading:
        n, eps = len(view.x), epsilon(view.x.dtype)
        hessian = jax.vmap(_hessian_product(view))(jnp.eye(n, dtype=view.x.dtype))
        hessian = jnp.where(jnp.isfinite(hessian), hessian, 0)
        # A unit diagonal, where that keeps the other entries bounded, removes the units of x.
        rows = jnp.abs(hessian).max(1)
        scale = jnp.maximum(
            jnp.sqrt(jnp.abs(hessian.diagonal())), rows / jnp.sqrt(nonzero(rows.max()))
        )
        scale = jnp.where(scale > 0, scale, eps**-0.25 / jnp.sqrt(view.stride))
        values, vectors = jnp.linalg.eigh(hessian / scale / scale[:, None])

        curvatures = jnp.where(jnp.abs(values) > n * eps, jnp.abs(values), eps**0.5)
        direction = -(vectors @ (view.gradient / scale @ vectors / curvatures)) / scale
        saddle = values[0] < -(eps ** (1 / 3))
        escape = _escape(vectors[:, 0] / scale, view)
        return Heading(
            jnp.where(saddle & _is_short(direction, view), escape, direction), memory, saddle
        )


class _TruncatedNewton(Method):
    def init(self, x: Float[Array, " n"]) -> Float[Array, ""]:
        """The largest gradient seen, against which the equation is solved ever more exactly."""
        return jnp.zeros((), x.dtype)

    def head(self, memory: Array, view: View, textbook: bool) -> Heading:
        product, eps = _hessian_product(view), epsilon(view.x.dtype)
        steepest = jnp.abs(view.gradient).max()
        memory, unit = jnp.maximum(memory, steepest), nonzero(steepest)
        forcing = jnp.clip(jnp.sqrt(steepest / nonzero(memory)), eps**0.5, _FORCING)
        limit = min(2 * len(view.x), _INNER_STEPS)
        solved = _conjugate_gradients(product, -view.gradient / unit, forcing, limit)
        direction = jnp.where(solved.x.any(), solved.x * unit, -view.stride * view.gradient)

        # The gradient may miss concave directions, so before stopping look from an arbitrary one.
        short = _is_short(direction, view)
        arbitrary = jnp.where(view.held, 0, irregular(view.x))
        probe = _conjugate_gradients(
            product, arbitrary, eps**0.5, jnp.where(short, _SADDLE_STEPS, 0)
        )
        saddle = probe.curvature < -(eps ** (1 / 3)) * probe.largest
        direction = jnp.where(saddle, _escape(probe.direction, view), direction)
        return Heading(
            direction, memory, saddle | (solved.curvature < -(eps ** (1 / 3)) * solved.largest)
        )


class _Iterate(NamedTuple):
    x: Float[Array, " n"]
    residual: Float[Array, " n"]
    direction: Float[Array, " n"]
    curvature: Float[Array, ""]  # along the last direction, per unit of its squared length
    largest: Float[Array, ""]  # of those curvatures


def _conjugate_gradients(
    product: Callable[[Array], Array], rhs: Array, forcing: Array | float, limit: Array | int
) -> _Iterate:
    """Solve Hx = rhs to the relative residual `forcing`, or until the curvature is not positive."""
    eps = epsilon(rhs.dtype)

    def advance(old: _Iterate) -> _Iterate:
        response, squared = product(old.direction), old.residual @ old.residual
        bend = old.direction @ response
        curvature = bend / (old.direction @ old.direction)
        # Through the absolute value, a concave direction too leads downhill.
        length = jnp.where(jnp.abs(curvature) > eps * old.largest, squared / jnp.abs(bend), 0)
        residual = old.residual - length * response
        onward = residual + residual @ residual / squared * old.direction
        direction = jnp.where(curvature > 0, onward, old.direction)
        x = old.x + length * old.direction
        return _Iterate(x, residual, direction, curvature, jnp.fmax(old.largest, curvature))

    def done(state: _Iterate) -> Bool[Array, ""]:
        solved = state.residual @ state.residual <= forcing**2 * (rhs @ rhs)
        return solved | ~(state.curvature > eps * state.largest)

    zero = jnp.zeros((), rhs.dtype)
    return iterate(advance, _Iterate(jnp.zeros_like(rhs), rhs, rhs, zero + 1, zero), done, limit)[0]
