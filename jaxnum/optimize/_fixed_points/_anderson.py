"""Anderson's extrapolation from the last few steps of an iteration (Walker and Ni, 2011)."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxnum._core import epsilon, solve_positive_once

# Successive changes become parallel as an iteration settles. A ridge of this power of epsilon
# keeps their Gram matrix positive definite through the rounding of its long sums.
_RIDGE = 0.75


class History(NamedTuple):
    """How the iteration's moves, and the points that they led to, changed over recent steps."""

    move: Float[Array, " n"]  # the latest
    end: Float[Array, " n"]
    move_changes: Float[Array, "m n"]  # a ring, whose oldest row is overwritten
    end_changes: Float[Array, "m n"]
    gram: Float[Array, "m m"]  # of the move changes
    moves: Int[Array, ""]  # since the history was last cleared


def empty_history(x: Float[Array, " n"], memory: int) -> History:
    """A history with room for `memory` changes."""
    rows, gram = jnp.zeros((memory, len(x)), x.dtype), jnp.zeros((memory, memory), x.dtype)
    return History(x, x, rows, rows, gram, jnp.zeros((), jnp.int32))


def extrapolate(
    history: History,
    x: Float[Array, " n"],
    move: Float[Array, " n"],
    unit: Float[Array, ""],
    keep: Bool[Array, ""],
) -> tuple[Float[Array, " n"], History]:
    """Record a move from x, and combine the recent ends so that their moves cancel best.

    `unit` is the rough size of a move, which keeps squares within range. Unless `keep`, the
    history is cleared instead, and the point is meaningless.
    """
    memory, end = len(history.gram), x + move
    if not memory:
        return end, history

    def scaled(change: Array) -> Array:
        # Cleared rows stay in the ring with a weight of zero, which only a finite row survives.
        return jnp.nan_to_num(change / unit, posinf=0, neginf=0)

    row, change = (history.moves - 1) % memory, scaled(move - history.move)
    move_changes = _with_row(history.move_changes, row, change)
    end_changes = _with_row(history.end_changes, row, scaled(end - history.end))
    overlaps, is_new = move_changes @ change, jnp.arange(memory) == row
    gram = jnp.where(is_new, overlaps[:, None], jnp.where(is_new[:, None], overlaps, history.gram))

    used = jnp.arange(memory) < history.moves
    normal = jnp.where(used & used[:, None], gram, 0)
    ridged = jnp.where(normal > 0, (1 + epsilon(x.dtype) ** _RIDGE) * normal, 1)
    normal = jnp.where(jnp.eye(memory, dtype=bool), ridged, normal)
    weights = solve_positive_once(normal, jnp.where(used, move_changes @ move, 0))
    moves = jnp.where(keep, history.moves + 1, 0)
    return end - weights @ end_changes, History(move, end, move_changes, end_changes, gram, moves)


def _with_row(ring: Float[Array, "m n"], row: Int[Array, ""], values: Array) -> Array:
    return jax.lax.dynamic_update_index_in_dim(ring, values, row, axis=0)
