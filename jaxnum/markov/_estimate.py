"""A chain estimated from observed paths."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxnum._core import (
    ArrayLike,
    ScalarLike,
    as_float,
    as_floats,
    check_elements,
    check_shape,
    check_size,
    default_float,
    is_traced,
    kernel,
    propagate_nan,
    require,
    require_finite,
    require_nonnegative,
)
from jaxnum.markov._chain import MarkovChain


def estimate(
    n: int, indices: ArrayLike, *, states: ArrayLike | None = None, pseudocount: ScalarLike = 0.0
) -> MarkovChain:
    """The maximum-likelihood chain: P[i, j] is the share of the moves from i that went to j.

    Args:
        n: The number of states.
        indices: One path of state indices from 0 to n - 1, a panel with a path in each row, or a
            list of paths of any lengths. Counts have no derivative in it.
        states: The value of each state; by default its index.
        pseudocount: Added to the count of every move. Without it, a state that is never seen to
            move has no estimate, which is an error.

    Examples:
        >>> print(estimate(2, [0, 0, 1, 0, 0, 1, 1]).transition)
        [[0.5 0.5]
         [0.5 0.5]]

    References:
        Anderson and Goodman (1957), Annals of Mathematical Statistics 28.
    """
    n = check_size("n", n)
    check_elements(f"n={n}", n, n)
    states = np.arange(n) if states is None else states
    states, pseudocount = as_floats(states=states, pseudocount=pseudocount)
    check_shape("states", states, n, *["d"][: states.ndim - 1])
    check_shape("pseudocount", pseudocount)
    states = require_finite("states", states)
    pseudocount = require_nonnegative("pseudocount", pseudocount)
    paths = _require_paths(n, indices)
    if not is_traced(paths, pseudocount) and np.asarray(pseudocount) == 0:
        _check_every_state_moves(n, np.asarray(paths))
    return _estimate(n, paths, states, pseudocount)


def _require_paths(n: int, indices: Any) -> Array:
    """One path, or a panel. A list of paths becomes the panel of their moves."""
    listed = isinstance(indices, list | tuple) or getattr(indices, "dtype", None) == np.dtype("O")
    if listed and all(hasattr(path, "__len__") and getattr(path, "ndim", 1) for path in indices):
        paths = [_require_indices(n, f"indices[{i}]", path) for i, path in enumerate(indices)]
        for i, path in enumerate(paths):
            check_shape(f"indices[{i}]", path, "periods")
        if all(len(path) < 2 for path in paths):
            raise ValueError("indices must hold a path with at least 2 periods, got none")
        xp: Any = jnp if is_traced(paths) else np
        paths = list(map(xp.asarray, paths))
        return xp.concatenate([xp.stack([path[:-1], path[1:]], 1) for path in paths])
    panel = _require_indices(n, "indices", indices)
    if panel.ndim not in (1, 2) or panel.shape[-1] < 2:
        raise ValueError(
            "indices must have shape (periods,) or (paths, periods) with at least 2 periods, got "
            f"shape {panel.shape}"
        )
    return panel


def _require_indices(n: int, name: str, indices: ArrayLike) -> Array:
    return require(
        name,
        as_float(name, indices, default_float()),
        f"be whole numbers from 0 to {n - 1}",
        lambda xp, i: (i >= 0) & (i < n) & (i == xp.floor(i)),
    )


def _check_every_state_moves(n: int, paths: np.ndarray) -> None:
    visits = np.bincount(paths[..., :-1].astype(int).ravel(), minlength=n)
    if not visits.all():
        raise ValueError(
            f"indices must hold a move from every state, got none from state {visits.argmin()}; "
            "use fewer states or a longer sample, or pass a positive pseudocount"
        )


@kernel("n")
def _estimate(n: int, paths: Array, states: Array, pseudocount: Array) -> MarkovChain:
    indices = paths.astype(jnp.int32)
    # Integers, since a float32 count stops growing at 2²⁴.
    counts = jnp.zeros((n, n), int).at[indices[..., :-1], indices[..., 1:]].add(1)
    weights = counts.astype(states.dtype) + pseudocount
    transition = weights / weights.sum(1, keepdims=True)
    return propagate_nan(MarkovChain(states, transition, check=False), paths, states, transition)
