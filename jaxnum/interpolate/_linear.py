"""Piecewise linear interpolation."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array, Float, Int

from jaxnum._core import ArrayLike, aligned, as_floats, kernel, propagate_nan
from jaxnum.interpolate._extrapolation import check_extrapolate, per_point
from jaxnum.interpolate._knots import check_one_for_each, require_knots, require_numbers
from jaxnum.interpolate._piecewise_polynomial import Pieces, PiecewisePolynomial, widths_and_secants
from jaxnum.interpolate._search import count_passed, take


class Linear(PiecewisePolynomial):
    """The broken line through the points (x, y)."""

    x: Float[Array, " n"]
    y: Float[Array, "n *values"]

    @property
    def _knots(self) -> Array:
        return self.x

    def _pieces(self) -> Pieces:
        table = jnp.stack([self.y, _slopes(self.x, self.y)], axis=1)
        return Pieces(self.x, table, jnp.ones((), self.x.dtype))

    def _value(self, x: Array) -> Array:
        return _broken_line(self.x, self.y, x, count_passed(self.x[1:], x))

    def _continued(self, x: Array) -> Array:
        # The outermost pieces are already the tangents at the ends.
        return self._value(x) if self.extrapolate == "linear" else super()._continued(x)


def linear(x: ArrayLike, y: ArrayLike, *, extrapolate: str = "linear") -> Linear:
    """Join the points (xᵢ, yᵢ) by straight lines.

    It keeps the monotonicity and concavity of the data. A value may be infinite, as a value
    function is at zero consumption: the interpolant is then infinite between the two neighbouring
    knots, and exact at them.

    Args:
        x: At least two knots, strictly increasing.
        y: The values, shape (n, ...).
        extrapolate: "linear", "flat", "nan" or "polynomial" (here the same as "linear").

    Examples:
        >>> f = linear([0.0, 1.0, 3.0], [0.0, 2.0, 3.0])
        >>> f([0.5, 2.0, 5.0]).tolist()
        [1.0, 2.5, 4.0]
    """
    check_extrapolate(extrapolate)
    x, y = aligned("i,i", x=x, y=y)
    x, y = as_floats(x=x, y=y)
    x = require_knots("x", x)
    check_one_for_each("y", y, "x", len(x))
    return _linear(x, require_numbers("y", y), extrapolate)


def sum_of_tangents(value: Array, partials: tuple[Array, ...], tangents: tuple[Any, ...]) -> Array:
    """Σ partial · tangent, without the inputs that stand still: their partials may be infinite."""
    terms = [p * d for p, d in zip(partials, tangents, strict=True) if type(d) is not SymbolicZero]
    return sum(terms, jnp.zeros_like(value))


def _slopes(x: Array, y: Array) -> Array:
    """The slope that leaves each knot. From an infinite value the line stays where it is."""
    _, secants = widths_and_secants(x, y)
    secants = jnp.concatenate([secants, secants[-1:]])
    opposite = jnp.concatenate([y[1:], y[-1:]]) == -y
    return jnp.where(jnp.isinf(y), jnp.where(opposite, jnp.nan, 0), secants)


@jax.custom_jvp
def _broken_line(knots: Array, y: Array, x: Array, piece: Int[Array, "..."]) -> Array:
    height = take(y, piece)
    distance = per_point(x - take(knots, piece), height)
    return height + jnp.where(distance == 0, 0, distance * take(_slopes(knots, y), piece))


@functools.partial(_broken_line.defjvp, symbolic_zeros=True)
def _broken_line_jvp(primals: tuple[Array, ...], tangents: tuple[Any, ...]) -> tuple[Array, Array]:
    # By itself the selection above would give a slope of zero at the knots, and one infinite value
    # would put NaN in the gradient of points far from it.
    (knots, y, x, piece), (knots_dot, y_dot, x_dot, _) = primals, tangents
    value, i = _broken_line(*primals), jnp.minimum(piece, len(knots) - 2)

    def at_ends(table: Any) -> list[Any]:
        if type(table) is SymbolicZero:
            return [table, table]
        return [per_point(take(table, i + side), value) for side in (0, 1)]

    (left, right), (y_left, y_right) = at_ends(knots), at_ends(y)
    t, slope = (per_point(x, value) - left) / (right - left), (y_right - y_left) / (right - left)
    slope = jnp.where(jnp.isnan(t), t, slope)
    x_dot = x_dot if type(x_dot) is SymbolicZero else per_point(x_dot, value)
    partials = ((t - 1) * slope, -t * slope, 1 - t, t, slope)
    return value, sum_of_tangents(value, partials, (*at_ends(knots_dot), *at_ends(y_dot), x_dot))


@kernel("extrapolate")
def _linear(x: Array, y: Array, extrapolate: str) -> Linear:
    # A check spoils the whole of a bad array, so its first entry tells.
    return propagate_nan(Linear(x, y, extrapolate=extrapolate), x[0], y.ravel()[:1])
