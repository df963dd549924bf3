"""One compiled program for all chunks of a sweep, sharded over devices."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import Array

from jaxnum.sweep._batch import member, unwrap_keys, wrap_keys
from jaxnum.sweep._devices import AXIS

_SPLIT, _WHOLE = PartitionSpec(AXIS), PartitionSpec()


def shares(mesh: Mesh) -> int:
    """Into how many parts a chunk splits. On a user's mesh, each member has all the devices."""
    return mesh.shape.get(AXIS, 1)


class Program:
    """Evaluates `size` members at a time, an equal share on each device.

    Attributes:
        size: The members in a chunk.
        is_distributed: Whether the devices belong to several processes.
    """

    def __init__(
        self,
        fn: Callable,
        shared: Any,
        rows: Any,
        mesh: Mesh,
        per_device: int,
        vectorize: bool,
    ) -> None:
        self._vectorize, self._mesh = vectorize, mesh
        self.size, self.is_distributed = per_device * shares(mesh), mesh.is_multi_process
        self._rows = jax.tree.map(np.asarray, unwrap_keys(rows))
        self._common = jax.tree.map(
            lambda leaf: self._place(np.asarray(leaf), _WHOLE) if eqx.is_array(leaf) else leaf,
            unwrap_keys((fn, shared)),
        )
        # Compiled here, it keeps the caller's JAX settings, which other threads would not see.
        jitted: Any = _evaluate
        lowered = jitted.lower(self._mesh, vectorize, self._common, self.load(np.arange(1)))
        self._compiled = lowered.compile()

    def load(self, members: np.ndarray) -> Any:
        """The parameters of these members on the devices, the last repeated to fill a chunk."""
        filled = np.append(members, np.full(self.size - len(members), members[-1]))
        spec = _SPLIT if shares(self._mesh) > 1 else _WHOLE
        return jax.tree.map(lambda column: self._place(column[filled], spec), self._rows)

    def run(self, chunk: Any) -> list[np.ndarray]:
        """The leaves of a chunk's results, on the host."""
        return jax.device_get(self._compiled(self._mesh, self._vectorize, self._common, chunk))

    def _place(self, values: np.ndarray, spec: PartitionSpec) -> Array:
        if self._mesh.size == 1:  # a mesh is part of an array's type, and would cost a second trace
            return jax.device_put(values, self._mesh.devices[0])
        sharding = NamedSharding(self._mesh, spec)
        return jax.make_array_from_callback(values.shape, sharding, lambda index: values[index])


@eqx.filter_jit
def _evaluate(mesh: Mesh, vectorize: bool, common: Any, chunk: Any) -> list[Array]:
    arrays, static = eqx.partition(common, eqx.is_array)

    def on_device(arrays: Any, rows: Any) -> list[Array]:
        fn, shared = wrap_keys(eqx.combine(arrays, static))

        def leaves(row: Any) -> list[Array]:
            result = unwrap_keys(member(fn, shared, wrap_keys(row)))
            return jax.tree.leaves(eqx.filter(result, eqx.is_array))

        return jax.vmap(leaves)(rows) if vectorize else jax.lax.map(leaves, rows)

    if mesh.size == 1:
        return on_device(arrays, chunk)
    if shares(mesh) == 1:
        return jax.device_put(on_device(arrays, chunk), NamedSharding(mesh, _WHOLE))
    # Under `shard_map` each device runs its own loops, and none waits for another's members.
    sharded = jax.shard_map(
        on_device, mesh=mesh, in_specs=(_WHOLE, _SPLIT), out_specs=_SPLIT, check_vma=False
    )
    spec = _WHOLE if mesh.is_multi_process else _SPLIT
    return jax.lax.with_sharding_constraint(sharded(arrays, chunk), NamedSharding(mesh, spec))
