"""The optimality condition of least squares, through which its solution is differentiated.

The residuals r count as unknowns, with fn(x) = r and Jᵀr = 0. Unlike Jᵀ fn(x) = 0, that form
neither squares the condition number of J nor adds its large rows to its small ones.
"""

from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxnum._core import constant, epsilon, keeping_rule, nonzero, solve_square
from jaxnum.optimize._bounds import Box
from jaxnum.optimize._problem import known
from jaxnum.optimize._systems._factors import factor
from jaxnum.optimize._systems._trust_region import jacobian_of, natural_lengths

_Pair = tuple[Array, Array]


def optimality(fn: Callable, box: Box | None, solution: _Pair) -> _Pair:
    """Zero at a minimum x with the residuals r."""
    x, residual = solution
    value, pull_back = jax.vjp(fn, x)
    (gradient,) = pull_back(residual)
    return gradient if box is None else box.optimality(x, gradient), value - residual


def solve_linearized(
    fn: Callable, box: Box | None, condition: Callable, solution: _Pair, rhs: _Pair, aux: tuple
) -> _Pair:
    """Solve with the Hessian in a basis that makes JᵀJ the identity, and leave flat directions."""
    (x, residual), (pull, shift), point = solution, rhs, aux[0]
    jacobian = keeping_rule(known, eqx.Partial(jacobian_of, fn), x, point.jacobian)
    curvature = jax.jacfwd(lambda x: condition((x, residual))[0])(x)
    held = jnp.zeros(len(x), bool) if box is None else box.blocks(x, -residual @ jacobian)

    sizes = jnp.abs(point.residual) + jnp.abs(point.jacobian) @ jnp.abs(point.x)
    lengths, unit = natural_lengths(point.jacobian, nonzero(sizes)), nonzero(sizes.max())
    missing = max(len(x) - len(residual), 0)  # with these rows the directions span every unknown
    scaled = jnp.where(held, 0, point.jacobian * lengths / unit)
    factors = factor(jnp.pad(scaled, ((0, missing), (0, 0))))
    pivots = jnp.where(factors.pivots == 0, 1, factors.pivots)
    basis = jnp.where(held[:, None], 0, factors.directions * lengths[:, None] / pivots) / unit
    # This is J times the basis, to the accuracy of each row, and with the derivatives of J.
    image = factors.range[: len(residual)] + (jacobian - constant(jacobian)) @ basis

    moved = jnp.where(held, pull, 0)
    hessian = image.T @ image + basis.T @ curvature @ basis
    reduced = (pull - curvature @ moved) @ basis + (shift - jacobian @ moved) @ image
    live = (factors.pivots != 0) | (jnp.abs(jnp.diagonal(hessian)) > epsilon(x.dtype) ** 0.5)
    hessian = jnp.where(live & live[:, None], hessian, jnp.eye(len(x), dtype=x.dtype))
    step = moved + basis @ solve_square(hessian, jnp.where(live, reduced, 0))
    return step, jacobian @ step - shift
