"""One step of the Metropolis algorithm, and the random numbers for many."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from jaxnum._core import select

Density: TypeAlias = Callable[[Float[Array, " d"]], Float[Array, ""]]

OPTIMAL_STEP = 2.38  # times 1/√d, for a standard normal target (Gelman, Roberts and Gilks, 1996)


class Walker(NamedTuple):
    """Where a chain stands, and the log density there."""

    x: Float[Array, " d"]
    height: Float[Array, ""]


def randomness(
    key: PRNGKeyArray, steps: int, shape: tuple[int, ...], dtype: jnp.dtype
) -> tuple[Float[Array, "steps *shape"], Float[Array, " steps"]]:
    """Normal shocks and log-uniform thresholds, drawn at once: far cheaper than step by step."""
    shock_key, threshold_key = jax.random.split(key)
    shocks = jax.random.normal(shock_key, (steps, *shape), dtype)
    return shocks, -jax.random.exponential(threshold_key, (steps,), dtype)


def advance(
    density: Density, walker: Walker, move: Float[Array, " d"], threshold: Float[Array, ""]
) -> tuple[Walker, Bool[Array, ""], Float[Array, ""]]:
    """Propose x + move. Return the next state, whether it moved, and the chance that it had."""
    x = walker.x + move
    proposal = Walker(x, density(x))
    gain = jnp.where(jnp.isfinite(proposal.height), proposal.height - walker.height, -jnp.inf)
    accepted = gain > threshold
    chance = jnp.exp(jnp.minimum(gain, 0)).astype(x.dtype)
    return select(accepted, proposal, walker), accepted, chance
