"""The real variables in a user's pytree, and the flat vector that holds them."""

import math
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from jaxnum._core._arrays import as_float, default_float, float_dtype, is_number_list, is_traced


def as_variables(name: str, tree: Any, dtype: np.dtype | None = None) -> tuple[PyTree, PyTree]:
    """The variables as floating arrays of one precision, and the rest, for `equinox.combine`.

    A list of numbers is one array. Integers are variables too, except in an Equinox module,
    where they are sizes and only floating leaves vary.
    """

    def varies(node: Any) -> Any:
        is_module = isinstance(node, eqx.Module)
        return jax.tree.map(eqx.is_inexact_array_like, node) if is_module else True

    def ends_descent(node: Any) -> bool:
        return isinstance(node, eqx.Module) or is_number_list(node)

    variables, rest = eqx.partition(tree, jax.tree.map(varies, tree, is_leaf=ends_descent))
    dtype = float_dtype(variables) if dtype is None else dtype

    def convert(node: Any) -> Any:
        if isinstance(node, eqx.Module):
            return jax.tree.map(lambda leaf: as_float(name, leaf, dtype), node)
        return as_float(name, node, dtype)

    variables = jax.tree.map(convert, variables, is_leaf=ends_descent)
    if not any(leaf.size for leaf in jax.tree.leaves(variables)):
        raise ValueError(f"{name} must hold at least one real number, got {tree!r:.60}")
    return variables, rest


def ravel(variables: PyTree) -> Float[Array, " n"]:
    """Every entry in one vector, which stays on the host unless it is traced."""
    xp: Any = jnp if is_traced(variables) else np
    pieces = [xp.asarray(leaf).ravel() for leaf in jax.tree.leaves(variables)]
    return xp.concatenate(pieces) if pieces else xp.zeros(0, default_float())


def unravel(like: PyTree, flat: Any, axis: int = -1) -> PyTree:
    """Undo `ravel` along one axis of a NumPy or JAX array, keeping its other axes and its dtype."""
    leaves, structure = jax.tree.flatten(like)
    axis %= flat.ndim
    pieces, start = [], 0
    for leaf in leaves:
        stop = start + math.prod(np.shape(leaf))
        piece = flat[(slice(None),) * axis + (slice(start, stop),)]
        pieces.append(piece.reshape(flat.shape[:axis] + np.shape(leaf) + flat.shape[axis + 1 :]))
        start = stop
    return structure.unflatten(pieces)
