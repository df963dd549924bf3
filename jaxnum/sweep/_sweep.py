"""`vmap` in chunks."""

import os
from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax

from jaxnum._core import check_choice, check_size, is_traced, map_chunks
from jaxnum.sweep import _fingerprint
from jaxnum.sweep._batch import member, split, trace_member
from jaxnum.sweep._checkpoint import checkpointed
from jaxnum.sweep._devices import as_devices, mesh_for, users_mesh
from jaxnum.sweep._folder import as_path
from jaxnum.sweep._plan import make_plan
from jaxnum.sweep._program import Program, shares
from jaxnum.sweep._rows import Rows
from jaxnum.sweep._run import fill


def sweep(
    fn: Callable[[Any], Any],
    parameters: Any,
    *,
    chunk_size: int | None = None,
    devices: Sequence[Any] | int | None = None,
    progress: bool | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> Any:
    """What `jax.vmap(fn)(parameters)` returns, computed in chunks on all devices.

    Working memory does not grow with the batch, and `fn` compiles once. A member that fails costs
    only its own row: if it raises an error at run time, the row is NaN and a warning says so.
    After `jax.distributed.initialize`, every process makes the same call and gets all the results.
    Inside `jit`, `grad` or `vmap`, the chunks run in one `jax.lax.map`, and `devices` and
    `progress` have no effect.

    Args:
        fn: Maps one member's parameters to any pytree.
        parameters: Any pytree, such as an Equinox model, or a data frame. Its arrays and lists of
            numbers have a row for each member. Scalars and other leaves are shared by all.
        chunk_size: The members that a device evaluates at once. By default it follows from the
            size of the arrays in `fn`.
        devices: The devices to use, or how many. By default those of `jax.set_mesh`, or else all,
            and every core of a lone CPU.
        progress: Whether to show a progress bar. By default, one appears on a long run in a
            terminal or notebook.
        checkpoint: A folder that keeps the finished rows, so that the same call later computes
            only the rest. It must be new, empty, or from a sweep of the same `fn` and `parameters`.

    Raises:
        Interrupted: On Ctrl-C. It is a `KeyboardInterrupt` that holds the finished rows.
        OSError: If the checkpoint cannot be written. What it holds stays intact.

    Examples:
        >>> from jaxnum.sweep import grid, sweep
        >>> sweep(lambda p: p["x"] ** p["n"], grid(x=[2.0, 3.0], n=[1, 2])).tolist()
        [2.0, 4.0, 3.0, 9.0]
    """
    if not callable(fn):
        raise ValueError(f"fn must be a function of one member's parameters, got {fn!r:.60}")
    check_choice("progress", progress, (None, True, False))
    chunk_size = None if chunk_size is None else check_size("chunk_size", chunk_size)
    folder = None if checkpoint is None else as_path(checkpoint)
    users = users_mesh()
    chosen = as_devices(devices, users)
    rows, shared, members = split(parameters)
    is_transformed = users is None and not jax.sharding.get_abstract_mesh().empty

    with mesh_for(lambda: trace_member(fn, shared, rows)[0], chosen, users) as mesh:
        traced, result = trace_member(
            fn if folder is None else _Version(fn, object()), shared, rows
        )
        share = -(-members // shares(mesh))
        plan = make_plan(traced.jaxpr, share, list(mesh.devices.flat))
        chunk_size = chunk_size or plan.chunk_size
        # Even a constant becomes a tracer inside jit.
        if is_transformed or is_traced(fn, shared, rows, traced.consts, jax.device_put(0)):
            if folder is not None:
                raise ValueError(
                    "checkpoint cannot be used inside jit, grad or vmap, where results are not "
                    "known yet; transform fn, and call sweep outside"
                )
            return _map(fn, shared, rows, chunk_size)

        table, identity = Rows(result, members), {}
        if folder is not None:
            identity = {
                "members": members,
                "parameters": _fingerprint.of_parameters(eqx.combine(rows, shared)),
                "function": _fingerprint.of_function(fn, traced),
                "results": table.layout,
            }
            fn = _Version(fn, identity["function"])
        with checkpointed(folder, identity, table, mesh) as save:
            if not table.done.all():
                program = Program(fn, shared, rows, mesh, min(chunk_size, share), plan.vectorize)
                fill(table, program, plan.threads if devices is None else 1, save, progress)
    return table.result()


class _Version(eqx.Module):
    """A function that JAX traces anew for each label, so that it sees today's globals."""

    fn: Callable
    label: Any = eqx.field(static=True)

    def __call__(self, parameters: Any) -> Any:
        return self.fn(parameters)


@eqx.filter_jit
def _map(fn: Callable, shared: Any, rows: Any, chunk_size: int) -> Any:
    def arrays(row: Any) -> Any:
        return eqx.filter(member(fn, shared, row), eqx.is_array)

    if jax.sharding.get_abstract_mesh().explicit_axes:  # JAX cannot cut such an axis into chunks
        rows = jax.sharding.reshard(rows, jax.P())
    first = jax.tree.map(lambda leaf: leaf[0], rows)
    static = eqx.filter(member(fn, shared, first), eqx.is_array, inverse=True)
    return eqx.combine(map_chunks(jax.vmap(arrays), chunk_size, rows), static)
