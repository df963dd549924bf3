"""Normal probabilities of intervals, with full relative accuracy in both tails."""

import math

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float


def normal_cells(edges: Float[Array, "*batch k+1"]) -> Float[Array, "*batch k"]:
    """P(edges[j] < Z < edges[j + 1]) along the last axis, for a standard normal Z."""
    # Φ is a step at zero plus a signed tail. Differencing them apart never rounds a tail against 1.
    # The sign is explicit because the derivative of `abs` would be wrong for an edge at zero.
    step = (edges > 0).astype(edges.dtype)
    sign = 2 * step - 1
    tail = -sign * jax.lax.erfc(sign * edges * math.sqrt(0.5)) / 2
    cells = jnp.diff(step) + jnp.diff(tail)
    return jnp.where(cells < 0, 0, cells)
