"""Argument checks.

`check_*` looks at what is static (sizes, shapes, names) and raises. `require_*` looks at values:
it raises for a bad concrete one, and returns a bad traced one as NaN.
"""

import math
import operator
from collections.abc import Callable, Collection
from types import ModuleType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxnum._core._arrays import epsilon, is_traced, nan_unless
from jaxnum._core._compiler import all_true
from jaxnum._core._tables import in_one_order

_ROUNDINGS = 16  # by which the sums behind a singular covariance may lift its least eigenvalue
_size_limit = 2**31


def set_size_limit(elements: int) -> int:
    """Set the most elements that one array may hold, and return the previous limit.

    A size that would pass the limit, 2³¹ at first, is refused before anything is allocated.

    Examples:
        >>> import jaxnum
        >>> previous = jaxnum.set_size_limit(10**6)
        >>> jaxnum.set_size_limit(previous)
        1000000
    """
    global _size_limit
    previous, _size_limit = _size_limit, check_size("elements", elements)
    return previous


def check_size(name: str, value: Any, minimum: int = 1, maximum: int | None = None) -> int:
    """A static whole number in range, as a Python integer."""
    if type(value) is not int:
        if is_traced(value):
            raise ValueError(
                f"{name} must be a static integer, got a traced value; close over it or list it "
                "in static_argnames"
            )
        if isinstance(value, bool) or np.ndim(value) or np.asarray(value).dtype.kind not in "iu":
            raise ValueError(f"{name} must be an integer of at least {minimum}, got {value!r:.60}")
        value = operator.index(value)
    if value < minimum:
        raise ValueError(f"{name} must be an integer of at least {minimum}, got {value}")
    if maximum is not None and value > maximum:
        raise ValueError(f"{name} must be an integer from {minimum} to {maximum}, got {value}")
    return value


def check_elements(cause: str, *shape: int) -> None:
    """Refuse an array of this shape if it passes the size limit; `cause` reads like "n=5"."""
    elements = math.prod(shape)
    if elements > _size_limit:
        count = f"{elements:,}" if elements < 10**15 else f"over 10^{int(math.log10(elements))}"
        raise ValueError(
            f"{cause} needs an array of {count} elements, past the limit of {_size_limit:,}; "
            "choose a smaller size, or raise the limit with jaxnum.set_size_limit"
        )


def check_choice(name: str, value: Any, choices: Collection[Any]) -> None:
    """One of a few static options."""
    if not any(np.ndim(value) == 0 and value == choice for choice in choices):
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, got {value!r}")


def check_key(key: Any) -> None:
    """One key of `jax.random`, typed or as its raw words."""
    dtype, shape = getattr(key, "dtype", None), getattr(key, "shape", None)
    typed = isinstance(key, jax.Array) and jnp.issubdtype(key.dtype, jax.dtypes.prng_key)
    if not (shape == () if typed else dtype == np.uint32 and len(shape or ()) == 1):
        raise ValueError(f"key must be one random key, like jax.random.key(0), got {key!r:.60}")


def as_args(args: Any, point: Any = (), *, strict: bool = False) -> tuple:
    """The extra arguments of a callback, with their labels `in_one_order` beside its `point`."""
    if not isinstance(args, tuple | list):
        raise ValueError(f"args must be a tuple, got {args!r:.60}; write args=(value,) for one")
    return in_one_order("args", tuple(args), point, strict=strict)


def check_shape(name: str, value: Array, *shape: int | str) -> None:
    """An array of this shape, in which a string names an axis of any length."""
    fits = value.ndim == len(shape) and all(
        isinstance(wanted, str) or wanted == length
        for wanted, length in zip(shape, value.shape, strict=True)
    )
    if not fits:
        wanted = ", ".join(map(str, shape)) + ("," if len(shape) == 1 else "")
        raise ValueError(f"{name} must have shape ({wanted}), got shape {value.shape}")


def require(
    name: str, value: Array, allowed: str, holds: Callable[..., Any], *others: Array
) -> Array:
    """The value, provided that `holds(xp, value, *others)` is true everywhere.

    `xp` is `numpy` for concrete values and `jax.numpy` for traced ones. `allowed` completes the
    sentence "name must ...".
    """
    traced = is_traced(value, others)
    # A plain `jax.grad` shows the values too, and would compile each operation of the check.
    seen = jax.lax.stop_gradient((value, *others)) if traced else (value, *others)
    if is_traced(seen):
        return nan_unless(all_true(holds(jnp, *seen)), value)
    with np.errstate(all="ignore"):
        valid = np.asarray(holds(np, *map(np.asarray, seen)))
    if valid.all():
        return value
    if traced:
        return nan_unless(False, value)
    raise ValueError(f"{name} must {allowed}, got {_describe(np.asarray(value), valid)}")


def _describe(value: np.ndarray, valid: np.ndarray) -> str:
    if value.ndim == 0:
        return str(value)
    if valid.shape == value.shape:
        index = np.unravel_index(np.argmin(valid), valid.shape)
        entry = "NaN" if np.isnan(value[index]) else str(value[index])
        return f"{entry} at index {', '.join(map(str, index))}"
    return " ".join(np.array2string(value, threshold=12, edgeitems=2, separator=", ").split())


def require_between(
    name: str, value: Array, lower: float, upper: float, allowed: str = ""
) -> Array:
    """Values strictly between two static bounds."""
    if isinstance(value, np.ndarray) and value.ndim == 0 and lower < value.item() < upper:
        return value  # the usual plain call, which NumPy's overhead would dominate
    allowed = allowed or f"lie strictly between {lower:g} and {upper:g}"
    return require(name, value, allowed, lambda _, x: (lower < x) & (x < upper))


def require_finite(name: str, value: Array) -> Array:
    """Values that are neither NaN nor infinite."""
    return require_between(name, value, -math.inf, math.inf, "be finite")


def require_positive(name: str, value: Array) -> Array:
    """Finite values above zero."""
    return require_between(name, value, 0.0, math.inf, "be positive and finite")


def require_nonnegative(name: str, value: Array) -> Array:
    """Finite values of at least zero."""
    return require(name, value, "be finite and at least 0", lambda xp, x: (x >= 0) & (x < xp.inf))


def require_interval(
    a: Array, b: Array, names: tuple[str, str] = ("a", "b")
) -> tuple[Array, Array]:
    """The finite ends of an interval, or corners of a box, with a < b."""
    a, b = require_finite(names[0], a), require_finite(names[1], b)
    bound = names[0] if is_traced(a) else f"{names[0]}={np.asarray(a)}"
    return a, require(names[1], b, f"be greater than {bound}", lambda _, b, a: b > a, a)


def require_increasing(name: str, value: Array) -> Array:
    """A finite vector in strictly ascending order."""

    def ascends(xp: ModuleType, x: Array) -> Array:
        previous = xp.pad(x, (1, 0), constant_values=-np.inf)[:-1]
        return (previous < x) & (x < np.inf)

    return require(name, value, "be finite and strictly increasing, with no repeats", ascends)


def require_probabilities(name: str, value: Array) -> Array:
    """Nonnegative values that sum to one along the last axis, to half the digits of the dtype."""
    value = require_nonnegative(name, value)
    tolerance = epsilon(value.dtype) ** 0.5
    if is_traced(value):
        return nan_unless(all_true(jnp.abs(value.sum(-1) - 1) <= tolerance), value)
    sums = np.atleast_1d(np.asarray(value).sum(-1)).ravel()
    off = np.abs(sums - 1) > tolerance
    if off.any():
        row = int(off.argmax())
        if value.ndim == 1:
            raise ValueError(f"{name} must sum to one, got a sum of {sums[row]}")
        raise ValueError(f"{name} must have rows that sum to one, got {sums[row]} in row {row}")
    return value


def require_covariance(name: str, value: Array) -> Array:
    """A symmetric positive definite matrix; symmetric up to rounding in each correlation."""
    if value.ndim != 2 or value.shape[0] != value.shape[1]:
        raise ValueError(f"{name} must be a square matrix, got shape {value.shape}")

    def symmetric_positive_definite(xp: ModuleType, x: Array) -> Array:
        scale = xp.sqrt(xp.diagonal(x))
        correlation = x / xp.outer(scale, scale)
        symmetric = xp.all(xp.abs(correlation - correlation.T) <= epsilon(x.dtype) ** 0.5)
        smallest = xp.linalg.eigvalsh(xp.where(symmetric, correlation, 0))[0]
        return symmetric & (smallest > (len(x) + _ROUNDINGS) * epsilon(x.dtype))

    return require(name, value, "be symmetric positive definite", symmetric_positive_definite)
