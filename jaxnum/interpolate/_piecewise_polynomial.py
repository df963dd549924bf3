"""The core under the piecewise interpolants of one variable.

A subclass keeps only data that may take any value, such as heights and slopes at the knots, so it
stays continuous however it is trained. Each call expands that data into a table of polynomials.
The last knot has a row of its own, which makes the value and the slope there exact too.
"""

import abc
from collections.abc import Callable, Sequence
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxnum._core import scan
from jaxnum.interpolate._extrapolation import OF_DERIVATIVE, extrapolated, per_point
from jaxnum.interpolate._interpolant import Univariate
from jaxnum.interpolate._search import count_passed, locate, take

_LONG_TABLE = 4096  # a shorter table takes no longer to build than a call takes to dispatch
_KNOTS_PER_POINT = 8  # expanding one point's interval costs as much as this many rows


class Pieces(NamedTuple):
    """Σₖ coefficients[i, k] ((x - breaks[i]) / unit)ᵏ, from breaks[i] to the next break.

    `breaks` has the values' axes too where each of their entries has breaks of its own.
    """

    breaks: Float[Array, "m ..."]
    coefficients: Float[Array, "m terms *values"]
    unit: Float[Array, ""]


class PiecewisePolynomial(Univariate):
    """An interpolant whose leaves have an entry for each knot, and whose pieces are local."""

    @property
    @abc.abstractmethod
    def _knots(self) -> Float[Array, " n"]: ...

    @abc.abstractmethod
    def _pieces(self) -> Pieces: ...

    def _domain(self) -> tuple[Array, Array]:
        return self._knots[0], self._knots[-1]

    def _evaluate(self, x: Array) -> Array:
        if len(self._knots) <= max(_LONG_TABLE, _KNOTS_PER_POINT * x.size):
            return self._continued(x)
        points = x.ravel()
        alone = jax.vmap(lambda i, point: self._interval(i)._continued(point))
        values = alone(locate(self._knots, points), points)
        return values.reshape(x.shape + values.shape[1:])

    def _interval(self, i: Int[Array, ""]) -> Self:
        return jax.tree.map(lambda leaf: jax.lax.dynamic_slice_in_dim(leaf, i, 2), self)

    def _continued(self, x: Array) -> Array:
        return extrapolated(self._value, x, self._domain(), self.extrapolate, self._end_slopes)

    def _end_slopes(self) -> Array:
        _, coefficients, unit = self._pieces()
        return jnp.stack([coefficients[0, 1], coefficients[-1, 1]]) / unit

    def _value(self, x: Array) -> Array:
        return _for_each_set_of_breaks(_value, self._pieces(), x)

    def _area(self, a: Array, b: Array) -> Array:
        return _for_each_set_of_breaks(_area, self._pieces(), jnp.stack([a, b]))

    def _differentiated(self) -> "Derivative":
        return Derivative(self, extrapolate=OF_DERIVATIVE[self.extrapolate])


class WithSlopes(PiecewisePolynomial):
    """A piecewise polynomial with the values `y` and the `slopes` at its knots `x`."""

    x: Float[Array, " n"]
    y: Float[Array, "n *values"]
    slopes: Float[Array, "n *values"]

    @property
    def _knots(self) -> Array:
        return self.x


class Derivative(PiecewisePolynomial):
    """The derivative of a piecewise polynomial."""

    of: PiecewisePolynomial

    @property
    def _knots(self) -> Array:
        return self.of._knots

    def _pieces(self) -> Pieces:
        breaks, coefficients, unit = self.of._pieces()
        terms = [k * coefficients[:, k] / unit for k in range(1, coefficients.shape[1])]
        return Pieces(breaks, jnp.stack(terms or [0 * coefficients[:, 0]], axis=1), unit)


def unit_of(knots: Float[Array, " n"]) -> Float[Array, ""]:
    """A power of two near the knots' range. In this unit no power of a distance overflows."""
    width = jax.lax.stop_gradient(knots[-1] - knots[0])
    return jax.lax.reduce_precision(width, jnp.finfo(knots.dtype).nexp, mantissa_bits=0)


def widths_and_secants(x: Float[Array, " n"], y: Float[Array, "n *values"]) -> tuple[Array, Array]:
    """Each interval's width, shaped to broadcast over the values, and its chord's slope."""
    widths = per_point(jnp.diff(x), y)
    return widths, jnp.diff(y, axis=0) / widths


def horner(coefficients: Sequence[Array], x: Array) -> Array:
    """Σ cₖ xᵏ, and NaN at NaN."""
    if len(coefficients) == 1:
        return jnp.where(jnp.isnan(x), x, coefficients[0])
    value = coefficients[-1]
    for c in reversed(coefficients[:-1]):
        value = c + x * value
    return value


def _for_each_set_of_breaks(fn: Callable[..., Array], pieces: Pieces, x: Array) -> Array:
    for _ in pieces.breaks.shape[1:]:
        fn = jax.vmap(fn, in_axes=(-1, -1, None, None), out_axes=-1)
    return fn(*pieces, x)


def _local(breaks: Array, table: Array, unit: Array, x: Array) -> tuple[Array, list[Array], Array]:
    """Each point's piece, that piece's coefficients, and the point's distance into it."""
    piece, terms = count_passed(breaks[1:], x), table.shape[1]
    # XLA fuses reads of single entries into one pass, whereas it would store whole rows first.
    entries = table.reshape(len(table) * terms, *table.shape[2:])
    coefficients = [take(entries, terms * piece + k) for k in range(terms)]
    return piece, coefficients, per_point((x - take(breaks, piece)) * (1 / unit), coefficients[0])


def _value(breaks: Array, table: Array, unit: Array, x: Array) -> Array:
    _, coefficients, distance = _local(breaks, table, unit, x)
    return horner(coefficients, distance)


def _area(breaks: Array, table: Array, unit: Array, limits: Float[Array, "2 ..."]) -> Array:
    def up_to(coefficients: Sequence[Array], distance: Array) -> Array:
        # No width has no area, even under an infinite value.
        finite = [jnp.where(jnp.isfinite(c) | (distance != 0), c, 0) for c in coefficients]
        return distance * horner([c / (k + 1) for k, c in enumerate(finite)], distance)

    piece, coefficients, distance = _local(breaks, table, unit, limits)
    parts = up_to(coefficients, distance)
    wholes = up_to(list(table[:-1].swapaxes(0, 1)), per_point(jnp.diff(breaks) / unit, table[:, 0]))
    between = _sum_of_run(wholes, piece.min(0), piece.max(0))
    signed = jnp.where(per_point(piece[0] <= piece[1], between), between, -between)
    return (signed + (parts[1] - parts[0])) * unit


def _sum_of_run(terms: Array, start: Int[Array, "..."], stop: Int[Array, "..."]) -> Array:
    """Σ terms[start:stop], from blocks of 1, 2, 4, … terms.

    A difference of running sums would let a huge or infinite term spoil every run after it.
    """

    def add_block(state: tuple[Array, Array, Array], size: Array) -> tuple[tuple, None]:
        total, position, blocks = state
        used = (stop - start) & size
        block = take(blocks, jnp.minimum(position, len(terms) - 1))
        total += jnp.where(per_point(used > 0, block), block, 0)
        return (total, position + used, blocks + jnp.roll(blocks, -size, axis=0)), None

    sizes = jnp.array([2**k for k in range(len(terms).bit_length())], jnp.int32)
    nothing = jnp.zeros(start.shape + terms.shape[1:], terms.dtype)
    return scan(add_block, (nothing, start, terms), sizes)[0][0]
