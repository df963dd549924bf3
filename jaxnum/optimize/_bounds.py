"""Box bounds: their checks, and the optimality condition under them."""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxnum._core import as_float, by_label, float_dtype, in_one_order, require


class Box(NamedTuple):
    """Bounds on the vector of unknowns, infinite where there is none."""

    lower: Float[Array, " n"]
    upper: Float[Array, " n"]

    def clip(self, x: Float[Array, " n"]) -> Float[Array, " n"]:
        """The nearest point of the box."""
        return jnp.clip(x, self.lower, self.upper)

    def blocks(self, x: Float[Array, " n"], direction: Float[Array, " n"]) -> Bool[Array, " n"]:
        """Which unknowns lie on a bound that the direction does not leave."""
        return (x <= self.lower) & (direction <= 0) | (x >= self.upper) & (direction >= 0)

    def room(self, x: Float[Array, " n"], direction: Float[Array, " n"]) -> Float[Array, " n"]:
        """The multiple of the direction at which each unknown meets its bound."""
        gap = jnp.where(direction > 0, self.upper, self.lower) - x
        return jnp.where(direction == 0, jnp.inf, gap / direction)

    def move(self, x: Array, direction: Array, length: Array | float) -> Float[Array, " n"]:
        """The point x + length · direction, with each unknown stopped exactly on its bound."""
        ahead = jnp.where(direction > 0, self.upper, self.lower)
        met = self.room(x, direction) <= length
        return jnp.where(met, ahead, self.clip(x + length * direction))

    def optimality(self, x: Float[Array, " n"], gradient: Float[Array, " n"]) -> Float[Array, " n"]:
        """Zero at a minimum: the distance to a bound that binds, and elsewhere the gradient."""
        bound = jnp.where((x <= self.lower) & (gradient >= 0), self.lower, self.upper)
        return jnp.where(self.blocks(x, -gradient), x - bound, gradient)


def optimality(fn: Callable[[Array], Array], box: Box | None, x: Array) -> Float[Array, " n"]:
    """Zero where the one output of `fn` has a minimum."""
    gradient = jax.grad(lambda x: fn(x)[0])(x)
    return gradient if box is None else box.optimality(x, gradient)


def bounds_by_label(bounds: Any, x0: Any) -> Any:
    """The bounds in the order of the start's labels, or else of the lower bound's."""
    if not isinstance(bounds, tuple | list) or len(bounds) != 2:
        return bounds
    return in_one_order("bounds", tuple(by_label("bounds", side, "x0", x0) for side in bounds))


def as_bounds(bounds: Any, x0: Any) -> tuple[list[Array], list[Array]] | None:
    """The lower and the upper bounds, each with one array for each array of unknowns."""
    if bounds is None:
        return None
    dtype = float_dtype(x0)
    try:
        lower, upper = bounds
        lower, upper = _spread(lower, x0, -np.inf, dtype), _spread(upper, x0, np.inf, dtype)
    except (TypeError, ValueError) as error:
        raise ValueError(
            "bounds must be one pair (lower, upper), each None, a number or a pytree of numbers "
            f"shaped like x0, got {bounds!r:.80}"
        ) from error
    allowed = "be (lower, upper) with lower <= upper"

    def ordered(xp: Any, low: Array, high: Array) -> Array:
        return (low <= high) & (low < xp.inf) & (high > -xp.inf)

    pairs = zip(lower, upper, strict=True)
    return [require("bounds", low, allowed, ordered, high) for low, high in pairs], upper


def _spread(bound: Any, x0: Any, absent: float, dtype: np.dtype) -> list[Array]:
    """Give each array of unknowns its bound, from a prefix of the start's structure."""
    unknowns = list(filter(eqx.is_inexact_array, jax.tree.leaves(x0)))
    if not unknowns:
        return []
    whole = bound is None or jax.tree_util.all_leaves([bound])
    if whole or (eqx.is_array(x0) and isinstance(bound, list)):
        array = as_float("bounds", _fill(bound, absent), dtype)
        xp: Any = np if isinstance(array, np.ndarray) else jnp
        return [xp.broadcast_to(array, leaf.shape) for leaf in unknowns]
    if eqx.is_array(x0):
        raise TypeError("a tuple of bounds on one array could be SciPy's (low, high)")
    parts, structure = eqx.tree_flatten_one_level(x0)
    pairs = zip(structure.flatten_up_to(bound), parts, strict=True)
    return [array for pair in pairs for array in _spread(*pair, absent, dtype)]


def _fill(bound: Any, absent: float) -> Any:
    if isinstance(bound, list):
        return [_fill(item, absent) for item in bound]
    return absent if bound is None else bound


def as_box(bounds: tuple[list[Array], list[Array]] | None) -> Box | None:
    """The checked bounds as two vectors."""
    if bounds is None:
        return None
    return Box(*(jnp.concatenate([jnp.ravel(leaf) for leaf in side]) for side in bounds))
