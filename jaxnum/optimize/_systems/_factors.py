"""A factorization of the Jacobian that keeps its small rows accurate beside its large ones.

A singular value decomposition is accurate only relative to the largest row, so it would lose a
correlation beside a moment in dollars. Householder's QR with sorted rows and pivoted columns keeps
each row's errors in proportion to that row (Cox and Higham 1998).
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxnum._core import epsilon, nonzero, pivoted_qr


class Factors(NamedTuple):
    """matrix @ directions = range * pivots, with orthonormal or zero columns in `range`.

    The directions are nearly orthonormal. Those with a pivot of zero lie in the null space.
    """

    range: Float[Array, "m k"]
    pivots: Float[Array, " k"]
    directions: Float[Array, "n k"]
    conditioning: Float[Array, ""]  # the least share of its terms that a pivot keeps
    is_clear: Bool[Array, ""]  # whether each pivot is either well above rounding error, or is that


def factor(matrix: Float[Array, "m n"]) -> Factors:
    """The factors, with the pivots that are only rounding error set to zero."""
    (m, n), eps = matrix.shape, epsilon(matrix.dtype)
    # LAPACK may not return from a matrix that is not finite.
    matrix = jnp.where(jnp.isfinite(matrix), matrix, 0)
    rows = jnp.abs(matrix).max(1)
    order = jnp.argsort(rows, descending=True, stable=False)
    q, r, columns = pivoted_qr(matrix.at[order].get(mode="promise_in_bounds"))
    q = jnp.zeros_like(q).at[order].set(q, unique_indices=True, mode="promise_in_bounds")

    pivots, weights = jnp.diagonal(r), jnp.abs(q)
    # Rounding errors are small beside the rows that make up a pivot, and beside its column.
    terms = jnp.minimum(jnp.linalg.norm(q * rows[:, None], axis=0), jnp.abs(r[:, : len(r)]).max(0))
    share = jnp.abs(pivots) / nonzero(jnp.maximum(terms, jnp.abs(pivots)))
    live = share > 4 * math.sqrt(max(m, n)) * eps
    dropped = ~live & (pivots != 0)
    # A rank is well defined only if a gap sets the dropped pivots apart, and no row needs them.
    least = jnp.where(jnp.any(dropped), eps**0.5, eps**0.75)
    is_needed = jnp.any(weights * jnp.abs(pivots) > eps**0.5 * rows[:, None], axis=0)
    is_clear = jnp.all(jnp.where(live, share > least, ~is_needed))

    # Pivoting leaves this triangle well conditioned. Its inverse is completed by its null space.
    triangle = jnp.where(live[:, None], r / pivots[:, None], 0)
    unpivoted = triangle @ (columns[:, None] == jnp.arange(n))
    left, values, right = jnp.linalg.svd(unpivoted, full_matrices=False)
    directions = right.T / jnp.where(jnp.arange(len(r)) < live.sum(), values, 1) @ left.T
    conditioning = jnp.min(jnp.where(terms == 0, 1, jnp.maximum(share, eps)))
    return Factors(q * live, jnp.where(live, pivots, 0), directions, conditioning, is_clear)
