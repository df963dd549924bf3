"""Turning what users pass into floating arrays of one precision."""

import functools
import math
import operator
from collections.abc import Sequence
from typing import Any, Protocol, TypeAlias, TypeVar, cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.core import Tracer
from jaxtyping import Array, Bool

from jaxnum._core._compiler import all_true
from jaxnum._core._labels import in_order, labels_of

T = TypeVar("T")


class _SupportsArray(Protocol):
    def __array__(self) -> Any: ...


ScalarLike: TypeAlias = float | int | np.number | np.ndarray | Array
ArrayLike: TypeAlias = ScalarLike | Sequence[Any] | _SupportsArray

_FLOAT32, _FLOAT64 = np.dtype("float32"), np.dtype("float64")
_ALIGNMENT = 64  # bytes


def is_traced(*trees: Any) -> bool:
    """Whether any leaf is a tracer, whose value Python cannot see."""
    return any(isinstance(leaf, Tracer) for leaf in jax.tree.leaves(trees))


def is_number_list(node: Any) -> bool:
    """Whether a node of a pytree is a list that stands for an array, like [0.5, 2] or [x, 2].

    A list that holds only JAX or NumPy arrays is a pytree, and so is a ragged one.
    """
    if not isinstance(node, list) or not node:
        return False
    if all(map(is_number_list, node)):
        return len(set(map(len, node))) == 1
    scalars = all(eqx.is_array_like(item) and np.ndim(item) == 0 for item in node)
    return scalars and any(isinstance(item, int | float | np.generic) for item in node)


def default_float() -> np.dtype:
    """float64 when JAX has it turned on, and float32 otherwise."""
    return jax.dtypes.canonicalize_dtype(_FLOAT64)


def float_dtype(*values: Any) -> np.dtype:
    """The precision to compute in: the widest that the values state, and at least float32.

    Python numbers and weakly typed arrays state none. Nor do integers, if float32 holds them.
    """
    stated, leaves = False, list(map(_with_dtype, jax.tree.leaves(values)))
    for leaf in leaves:
        dtype = getattr(leaf, "dtype", None)
        if not isinstance(dtype, np.dtype) or getattr(leaf, "weak_type", False):
            continue
        if dtype == _FLOAT64:
            return default_float()
        stated = stated or jnp.issubdtype(dtype, jnp.floating)
    return _FLOAT32 if stated and not any(map(_needs_float64, leaves)) else default_float()


def _with_dtype(leaf: Any) -> Any:
    """A DataFrame, a range or a nullable Series as the array that it stands for."""
    if isinstance(getattr(leaf, "dtype", None), np.dtype) or isinstance(leaf, type | jax.Array):
        return leaf
    return np.asarray(leaf) if isinstance(leaf, range) or hasattr(leaf, "__array__") else leaf


def _needs_float64(leaf: Any) -> bool:
    kind = "i" if type(leaf) is int else getattr(getattr(leaf, "dtype", None), "kind", "")
    if kind not in ("i", "u") or is_traced(leaf) or isinstance(leaf, jax.ShapeDtypeStruct):
        return False
    integers = np.asarray(leaf)
    is_raw_key = integers.dtype == np.uint32 and integers.shape == (2,)
    return integers.dtype.kind in "iu" and not is_raw_key and not _holds(_FLOAT32, integers).all()


def _holds(dtype: np.dtype, integers: Any) -> Any:
    with np.errstate(all="ignore"):
        return integers.astype(dtype).astype(integers.dtype) == integers


def as_float(name: str, value: ArrayLike, dtype: np.dtype | None = None) -> Array:
    """One argument as a floating array.

    Host values stay NumPy arrays, so that checks can read them inside a trace too, and because
    `jnp.asarray` alone costs more than a small kernel. Pass the result on to a kernel.
    """
    dtype = float_dtype(value) if dtype is None else dtype
    if type(value) is float:
        return cast(Array, np.asarray(value, dtype))
    if isinstance(value, list | tuple) and value and (first := labels_of(value[0])) is not None:
        value = [in_order(f"{name}[{i}]", row, f"{name}[0]", first) for i, row in enumerate(value)]
    on_device = isinstance(value, jax.Array) or is_traced(value)
    try:
        array = jnp.asarray(value) if on_device else _host_array(value)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must hold real numbers, got {value!r:.60}") from error
    if array.dtype.kind in "cSUMm":
        raise ValueError(f"{name} must hold real numbers, got {value!r:.60}")
    if array.dtype.kind in "iu":
        return _exactly(name, array, dtype)
    if array.dtype != dtype or getattr(array, "weak_type", False):
        array = array.astype(dtype)
    return cast(Array, array)


def _exactly(name: str, integers: Any, dtype: np.dtype) -> Array:
    """Integers as floats. Rounding would move dates and counts, so it is refused."""
    if is_traced(integers):
        return nan_unless(all_true(_holds(dtype, integers)), integers.astype(dtype))
    if not (held := _holds(dtype, np.asarray(integers))).all():
        remedy = "subtract an origin" if dtype == _FLOAT64 else "use float64, subtract an origin"
        raise ValueError(
            f"{name} holds the integer {np.asarray(integers)[~held][0]}, which {dtype} would "
            f"round; {remedy}, or pass floats to accept the rounding"
        )
    return integers.astype(dtype)


def check_integers(name: str, array: Any) -> None:
    """Host integers that JAX can take. Without float64, it would wrap them around to 32 bits."""
    if isinstance(array, np.ndarray | np.integer) and array.dtype.kind in "iu":
        dtype = jax.dtypes.canonicalize_dtype(array.dtype)
        if dtype != array.dtype and not (held := _holds(dtype, array)).all():
            raise ValueError(
                f"{name} holds the integer {np.asarray(array)[~held][0]}, which does not fit in "
                f"{dtype}; turn on float64, or pass floats"
            )


def _host_array(value: Any) -> np.ndarray:
    if value is None:
        raise TypeError("None is no number")
    if isinstance(value, np.ma.MaskedArray):
        return np.ma.filled(value.astype(float), np.nan)
    array = np.asarray(value)
    return array.astype(float) if array.dtype == object else array


def as_floats(dtype: np.dtype | None = None, /, **arguments: ArrayLike) -> tuple[Array, ...]:
    """Several arguments as floating arrays of their common precision, in the order given."""
    dtype = float_dtype(*arguments.values()) if dtype is None else dtype
    return tuple(as_float(name, value, dtype) for name, value in arguments.items())


def as_scalars(dtype: np.dtype | None = None, /, **arguments: ScalarLike) -> tuple[Array, ...]:
    """Like `as_floats`, for arguments that must each be one number."""
    arrays = as_floats(dtype, **arguments)
    for name, array in zip(arguments, arrays, strict=True):
        if array.ndim:
            raise ValueError(
                f"{name} must be a scalar, got shape {array.shape}; use jax.vmap for a batch"
            )
    return arrays


def aligned_empty(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """An empty host array that JAX can adopt without a copy."""
    size = math.prod(shape) * dtype.itemsize
    memory = np.empty(size + _ALIGNMENT, np.uint8)
    offset = -memory.ctypes.data % _ALIGNMENT
    return memory[offset : offset + size].view(dtype).reshape(shape)


def astype(tree: T, dtype: Any) -> T:
    """The tree with every floating leaf in this precision."""
    return jax.tree.map(lambda x: x.astype(dtype) if eqx.is_inexact_array(x) else x, tree)


def constant(tree: T) -> T:
    """The tree without derivatives. Unlike `jax.lax.stop_gradient`, it takes any leaves."""
    return jax.tree.map(lambda x: jax.lax.stop_gradient(x) if eqx.is_array(x) else x, tree)


def nan_unless(valid: Array | bool, tree: T) -> T:
    """Turn every floating leaf, and its derivatives, into NaN unless `valid`."""
    # A product, since `where` would leave the bad value a derivative of zero.
    factor = functools.cache(lambda dtype: jnp.where(valid, dtype.type(1), dtype.type(np.nan)))
    return jax.tree.map(lambda x: x * factor(x.dtype) if eqx.is_inexact_array(x) else x, tree)


def nonzero(scale: Array) -> Array:
    """A scale to divide by."""
    return jnp.where(scale > 0, scale, 1)


def propagate_nan(result: T, *inputs: Array) -> T:
    """Make the whole result NaN if any input holds NaN, the mark of a bad traced value."""
    return nan_unless(functools.reduce(operator.and_, (all_true(x == x) for x in inputs)), result)


@jax.custom_jvp
def differentiable_if(valid: Bool[Array, ""], values: T) -> T:
    """The values, whose derivatives are NaN unless `valid`."""
    del valid
    return values


@differentiable_if.defjvp
def _differentiable_if_jvp(primals: tuple, tangents: tuple) -> tuple:
    return differentiable_if(*primals), nan_unless(primals[0], tangents[1])


def epsilon(dtype: Any) -> float:
    """The gap between one and the next float, from which every tolerance derives."""
    return float(jnp.finfo(dtype).eps)
