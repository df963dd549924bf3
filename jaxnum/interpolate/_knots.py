"""Checks of knots, and of the data given at them."""

import string
from collections.abc import Sequence

from jaxtyping import Array

from jaxnum._core import (
    ArrayLike,
    aligned,
    as_floats,
    check_shape,
    require,
    require_finite,
    require_increasing,
)


def as_data(x: ArrayLike, fewest: int, **data: ArrayLike) -> tuple[Array, ...]:
    """The knots, then finite arrays of one shape with an entry for each knot."""
    x, *given = aligned("i" + ",ij" * len(data), x=x, **data)
    x, *arrays = as_floats(x=x, **dict(zip(data, given, strict=True)))
    x = require_knots("x", x, fewest)
    for name, array in zip(data, arrays, strict=True):
        check_one_for_each(name, array, "x", len(x))
        check_shape(name, array, *arrays[0].shape)
    return x, *map(require_finite, data, arrays)


def as_grids(
    name: str, grids: Sequence[ArrayLike], **others: ArrayLike
) -> tuple[tuple[Array, ...], tuple[Array, ...]]:
    """A tuple of knot vectors, one for each dimension, then the others in the same precision."""
    if getattr(grids, "ndim", 2) != 2 or not hasattr(grids, "__len__") or not len(grids):
        raise ValueError(
            f"{name} must be a sequence of vectors, one for each dimension, got {grids!r:.60}"
        )
    named = {f"{name}[{axis}]": grid for axis, grid in enumerate(grids)}
    letters = string.ascii_letters[: len(named)]
    given = aligned(",".join([*letters, *[letters] * len(others)]), **named, **others)
    arrays = as_floats(**dict(zip([*named, *others], given, strict=True)))
    return tuple(map(require_knots, named, arrays)), arrays[len(named) :]


def require_knots(name: str, knots: Array, fewest: int = 2) -> Array:
    """A strictly increasing vector of at least so many knots."""
    check_shape(name, knots, "n")
    if len(knots) < fewest:
        raise ValueError(f"{name} must hold {fewest} or more knots, got {len(knots)}")
    return require_increasing(name, knots)


def require_numbers(name: str, values: Array) -> Array:
    """Values that may be infinite, but not NaN."""
    return require(name, values, "be free of NaN", lambda xp, y: ~xp.isnan(y))


def check_one_for_each(name: str, values: Array, points: str, n: int) -> None:
    """An entry on the first axis for each of n points."""
    if values.shape[:1] != (n,):
        raise ValueError(
            f"{name} must have length {n} on its first axis, the length of {points}, got shape "
            f"{values.shape}"
        )
