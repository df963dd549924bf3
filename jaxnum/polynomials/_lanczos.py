"""The Jacobi matrix of a discrete measure, by the Lanczos process."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxnum._core import fori_loop


class Lanczos(NamedTuple):
    """A Jacobi matrix, and in row k of `basis` its polynomial pₖ at the points, times `roots`."""

    diagonal: Float[Array, " n"]
    off_diagonal: Float[Array, " n-1"]
    basis: Float[Array, "n m"]


def lanczos(
    n: int,
    points: Float[Array, " m"],
    roots: Float[Array, " m"],
    weights: Float[Array, " m"] | float = 1.0,
    reorthogonalize: bool = True,
) -> Lanczos:
    """Orthonormalize 1, x, x², ... under the measure with mass weights · roots² at the points.

    A mass too small to represent enters through `roots`, and one that may be zero, where a square
    root has no derivative, through `weights`. Once a node settles on an isolated point, rounding
    errors grow at each step into a spurious copy of it, unless we `reorthogonalize`.
    """

    def step(k: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        basis, diagonal, norms, previous, vector = state
        b = jnp.sqrt(jnp.sum(weights * vector * vector))
        current = vector / jnp.where(b > 0, b, 1)
        basis = jax.lax.dynamic_update_index_in_dim(
            basis, current, k, 0, allow_negative_indices=False
        )
        a = jnp.sum(weights * current * current * points)
        vector = (points - a) * current - b * previous
        if reorthogonalize:
            vector -= (basis @ (weights * vector)) @ basis
        here = jnp.arange(n) == k
        return basis, jnp.where(here, a, diagonal), jnp.where(here, b, norms), current, vector

    empty = jnp.zeros(n, points.dtype)
    start = jnp.zeros((n, len(points)), points.dtype), empty, empty, jnp.zeros_like(points), roots
    basis, a, b, _, _ = fori_loop(0, n, step, start)
    return Lanczos(a, b[1:], basis)
