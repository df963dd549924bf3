"""Running a batch a chunk at a time, to bound memory and to stay in cache.

`map_chunks` is the one loop. `in_chunks` picks its length for the platform, and `chunked` makes it
the `vmap` of an iterative kernel. Under plain `vmap` a loop sweeps the whole batch through memory
at every step, until the slowest member is done, whereas each small chunk stops as soon as it can.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, TypeVar, cast

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.custom_batching import custom_vmap
from jaxtyping import Array

F = TypeVar("F", bound=Callable[..., Any])

# (arrays, whether each has a leading batch axis) -> results, each with a leading batch axis.
_Run = Callable[[Sequence[Array], Sequence[bool]], Any]

_CPU_CHUNK = 2**17  # numbers in a chunk's temporary array: 1 MB, about a core's cache
_ACCELERATOR_CHUNK = 2**24  # an accelerator needs far more to stay busy


def in_chunks(fn: Callable[[Any], Any], rows: Any, width: int, shared: int = 0) -> Any:
    """`fn(rows)`, for a function that treats each entry of its arrays' first axis on its own.

    Args:
        fn: Maps a pytree of arrays to another.
        rows: The arrays, all of one length.
        width: The numbers that `fn` holds for each row.
        shared: The size of what every row reads. A gradient passes over that once for each chunk,
            so no chunk is smaller.
    """
    if len(jax.tree.leaves(rows)[0]) * width <= max(_CPU_CHUNK, shared):
        return fn(rows)
    return jax.lax.platform_dependent(
        rows,
        cpu=functools.partial(map_chunks, fn, max(_CPU_CHUNK, shared) // width),
        default=functools.partial(map_chunks, fn, max(_ACCELERATOR_CHUNK, shared) // width),
    )


def map_chunks(fn: Callable[[Any], Any], longest: int, rows: Any) -> Any:
    """`fn(rows)` in equal chunks of at most this many rows, recomputed for a gradient."""
    n = len(jax.tree.leaves(rows)[0])
    chunks = -(-n // max(longest, 1))
    if chunks <= 1:
        return fn(rows)
    length = -(-n // chunks)

    def cut(leaf: Array) -> Array:
        # Repeated rows fill the last chunk, since a shorter one would be compiled separately.
        filled = jnp.concatenate([leaf, leaf[: chunks * length - n]])
        return filled.reshape(chunks, length, *leaf.shape[1:])

    # A fresh function, since the cache of `checkpoint` would compare a method's traced arrays.
    recomputed = jax.checkpoint(lambda chunk: fn(chunk), prevent_cse=False)
    results = jax.lax.map(recomputed, jax.tree.map(cut, rows))
    return jax.tree.map(lambda leaf: leaf.reshape(chunks * length, *leaf.shape[2:])[:n], results)


def chunked(fn: F, size: int) -> F:
    """`fn`, except that on a CPU `vmap` runs it on `size` members at a time.

    Nested `vmap`s count as one batch. `fn` takes pytrees, may close over traced values, and returns
    a pytree of arrays. It loses its reverse derivative, so call it in the `solve` of `implicit`.
    """

    def call(*args: Any) -> Any:
        traced, static = eqx.partition((eqx.filter_closure_convert(fn, *args), args), eqx.is_array)
        leaves, structure = jax.tree.flatten(traced)

        def member(*arrays: Array) -> Any:
            closed, arguments = eqx.combine(structure.unflatten(arrays), static)
            return closed(*arguments)

        def run(arrays: Sequence[Array], batched: Sequence[bool]) -> Any:
            return jax.vmap(member, [0 if b else None for b in batched])(*arrays)

        wrapped = custom_vmap(member)

        @wrapped.def_vmap
        def _(_count: int, batched: Sequence[bool], *arrays: Array) -> Any:
            return _all_batched(_batch(run, size, batched)(*arrays))

        return wrapped(*leaves)

    return cast(F, call)


def chunked_lanes(fn: F, size: int) -> F:
    """Like `chunked`, for a function that already treats a last axis as independent members.

    The result takes and returns arrays with the members on their first axis, and `vmap` adds to
    those. `fn` gets them last, where a CPU vectorizes across them. It closes over no traced array.
    """

    def run(arrays: Sequence[Array], batched: Sequence[bool]) -> Any:
        del batched
        lanes = [jnp.moveaxis(x, 0, -1) for x in arrays]
        return jax.tree.map(lambda y: jnp.moveaxis(y, -1, 0), fn(*lanes))

    return cast(F, lambda *arrays: _batch(run, size, [True] * len(arrays))(*arrays))


def _batch(run: _Run, size: int, batched: Sequence[bool]) -> Callable[..., Any]:
    """Runs one batch. Under a further `vmap` it runs one longer batch."""

    @custom_vmap
    def run_batch(*arrays: Array) -> Any:
        if _count(arrays, batched) <= size:
            return run(arrays, batched)
        return jax.lax.platform_dependent(
            arrays,
            cpu=lambda arrays: _run_chunks(run, size, arrays, batched),
            default=lambda arrays: run(arrays, batched),
        )

    @run_batch.def_vmap
    def _(outer: int, outer_batched: Sequence[bool], *arrays: Array) -> Any:
        flags = list(zip(arrays, outer_batched, batched, strict=True))
        inner = next(x.shape[int(in_outer)] for x, in_outer, in_inner in flags if in_inner)

        def merge(x: Array, in_outer: bool, in_inner: bool) -> Array:
            if not (in_outer or in_inner):
                return x
            x = _spread(x, in_outer, outer)
            x = x if in_inner else x[:, None]
            return jnp.broadcast_to(x, (outer, inner, *x.shape[2:])).reshape(
                outer * inner, *x.shape[2:]
            )

        either = [in_outer or in_inner for _, in_outer, in_inner in flags]
        results = _batch(run, size, either)(*(merge(*entry) for entry in flags))
        return _all_batched(jax.tree.map(lambda y: y.reshape(outer, inner, *y.shape[1:]), results))

    return run_batch


def _run_chunks(run: _Run, size: int, arrays: Sequence[Array], batched: Sequence[bool]) -> Any:
    rows, shared = eqx.partition(list(arrays), list(batched))
    return map_chunks(lambda chunk: run(eqx.combine(chunk, shared), batched), size, rows)


def _count(arrays: Sequence[Array], batched: Sequence[bool]) -> int:
    return next(len(x) for x, b in zip(arrays, batched, strict=True) if b)


def _spread(x: Array, batched: bool, count: int) -> Array:
    return x if batched else jnp.broadcast_to(x, (count, *x.shape))


def _all_batched(results: Any) -> tuple[Any, Any]:
    return results, jax.tree.map(lambda _: True, results)
