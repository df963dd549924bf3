"""The twice continuously differentiable cubic spline."""

from types import ModuleType

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxnum._core import (
    ArrayLike,
    aligned,
    as_floats,
    check_choice,
    epsilon,
    kernel,
    propagate_nan,
    require,
    require_finite,
)
from jaxnum.interpolate._cubic import Cubic
from jaxnum.interpolate._extrapolation import check_extrapolate, per_point
from jaxnum.interpolate._knots import as_data
from jaxnum.interpolate._piecewise_polynomial import widths_and_secants

BOUNDARIES = ("not-a-knot", "natural", "clamped", "secant", "periodic")
_PERIOD_MISMATCH = 256  # units of rounding; sin(2πk) misses zero by about k of them


def cubic_spline(
    x: ArrayLike,
    y: ArrayLike,
    *,
    boundary: str = "not-a-knot",
    slopes: ArrayLike | None = None,
    extrapolate: str = "linear",
) -> Cubic:
    """The piecewise cubic through (xᵢ, yᵢ) with a continuous second derivative, built in O(n).

    | `boundary` | At each end |
    |---|---|
    | "not-a-knot" | the two outermost pieces are one cubic; the error is O(h⁴) |
    | "natural" | the second derivative is zero |
    | "clamped" | the slope is that of `slopes` |
    | "secant" | the slope is the one-sided difference of the two outermost points |
    | "periodic" | both derivatives equal those at the other end, as y must too |

    Args:
        x: At least two knots, strictly increasing.
        y: The values, shape (n, ...).
        boundary: The two conditions that the data leave open.
        slopes: For "clamped", the slopes at the two ends: shape (2,) or (2, ...). Zero by default.
        extrapolate: "linear", "polynomial", "flat" or "nan".

    Examples:
        >>> f = cubic_spline([0, 1, 2, 4], [0, 1, 8, 64])
        >>> round(float(f(3.0)), 3), round(float(f.derivative()(3.0)), 3)
        (27.0, 27.0)

    References:
        de Boor (1978), "A Practical Guide to Splines", chapter 4.
    """
    check_choice("boundary", boundary, BOUNDARIES)
    check_extrapolate(extrapolate)
    if slopes is not None and boundary != "clamped":
        raise ValueError(f"slopes apply only with boundary='clamped', got boundary={boundary!r}")
    x, y, slopes = aligned("i,ij,kj", x=x, y=y, slopes=slopes)
    x, y, ends = as_floats(x=x, y=y, slopes=(0, 0) if slopes is None else slopes)
    x, y = as_data(x, 2, y=y)
    if ends.shape not in ((2,), (2, *y.shape[1:])):
        raise ValueError(f"slopes must hold one slope for each end, got shape {ends.shape}")
    if boundary == "periodic":
        y = require_periodic("y", y)
    return _cubic_spline(x, y, require_finite("slopes", ends), boundary, extrapolate)


def require_periodic(name: str, y: Array, axis: int = 0) -> Array:
    """Values that end as they begin, up to rounding."""

    def closes(xp: ModuleType, y: Array) -> Array:
        y = xp.moveaxis(y, axis, 0)
        allowed = _PERIOD_MISMATCH * epsilon(y.dtype) * xp.abs(y).max()
        return xp.all(xp.abs(y[-1] - y[0]) <= allowed)

    return require(name, y, "end on its first value for a periodic spline", closes)


def spline_slopes(
    x: Float[Array, " n"], y: Float[Array, "n *values"], boundary: str, ends: Array | None = None
) -> Float[Array, "n *values"]:
    """The slopes s at the knots, from λᵢ sᵢ₋₁ + 2 sᵢ + (1 - λᵢ) sᵢ₊₁ = 3 (λᵢ δᵢ₋₁ + (1 - λᵢ) δᵢ).

    Here δ holds the secants, and λᵢ is the share of the right one of the intervals at knot i.
    """
    widths, secants = widths_and_secants(x, y.reshape(len(x), y[0].size))
    if boundary == "periodic":
        return _periodic_slopes(widths, secants).reshape(y.shape)
    if boundary == "clamped":
        given = jnp.zeros_like(y[:2]) if ends is None else per_point(ends, y)
        given = jnp.broadcast_to(given, y[:2].shape).reshape(2, -1)
        first, last = (1, 0, given[0]), (1, 0, given[1])
    else:
        first = _end_condition(boundary, widths, secants)
        last = _end_condition(boundary, widths[::-1], secants[::-1])
    return _solve(widths, secants, first, last).reshape(y.shape)


def _end_condition(boundary: str, widths: Array, secants: Array) -> tuple:
    """(a, b, c) with a s₀ + b s₁ = c, where the intervals are counted from that end."""
    if boundary == "secant" or len(secants) == 1:
        return 1, 0, secants[0]
    if boundary == "natural":
        return 2, 1, 3 * secants[0]
    if len(secants) == 2:
        return 1, 1, 2 * secants[0]  # the two conditions coincide, so take the parabola
    outer, inner = widths[:2, 0] / (widths[0, 0] + widths[1, 0])
    return inner, 1, (2 + outer) * inner * secants[0] + outer**2 * secants[1]


def _periodic_slopes(widths: Array, secants: Array) -> Array:
    """Clamp both ends to one slope, and choose it so that the second derivatives meet."""
    # The extra column is the response of the slopes to a unit slope at the ends.
    unit = jnp.zeros(secants.shape[1] + 1, secants.dtype).at[-1].set(1)
    both = _solve(widths, jnp.pad(secants, ((0, 0), (0, 1))), (1, 0, unit), (1, 0, unit))
    level, response = both[:, :-1], both[:, -1:]
    right, left = widths[0] / (widths[0] + widths[-1]), widths[-1] / (widths[0] + widths[-1])
    wanted = right * (3 * secants[-1] - level[-2]) + left * (3 * secants[0] - level[1])
    return level + response * (wanted / (2 + right * response[-2] + left * response[1]))


def _solve(widths: Array, secants: Array, first: tuple, last: tuple) -> Array:
    spans = widths[:-1] + widths[1:]
    right, left = widths[1:] / spans, widths[:-1] / spans

    def diagonal(top: Array | int, middle: Array, bottom: Array | int) -> Array:
        return jnp.pad(middle[:, 0], 1).at[0].set(top).at[-1].set(bottom)

    interior = 3 * (right * secants[:-1] + left * secants[1:])
    return jax.lax.linalg.tridiagonal_solve(
        diagonal(0, right, last[1]),
        diagonal(first[0], jnp.full_like(spans, 2), last[0]),
        diagonal(first[1], left, 0),
        jnp.vstack([first[2], interior, last[2]]),
    )


@kernel("boundary", "extrapolate")
def _cubic_spline(x: Array, y: Array, ends: Array, boundary: str, extrapolate: str) -> Cubic:
    slopes = spline_slopes(x, y, boundary, ends)
    return propagate_nan(Cubic(x, y, slopes, extrapolate=extrapolate), x, y, ends)
