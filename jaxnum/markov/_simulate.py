"""Sample paths, by inverting the distribution function of each row."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jaxnum._core import kernel, scan
from jaxnum.markov._factors import Factors

_COMPARED = 128  # up to this length, comparing with a whole row beats a binary search


@kernel("length")
def simulate(
    factors: Factors, initial: Float[Array, " n"], key: PRNGKeyArray, length: int
) -> Int[Array, " length"]:
    """A path whose first state is drawn from `initial`; all -1 if any probability is NaN."""
    tables = [_thresholds(factor) for factor in factors]
    draws = jax.random.uniform(key, (length, len(factors)), initial.dtype)

    def step(state: Array, uniforms: Array) -> tuple[Array, Array]:
        following = jnp.zeros_like(state)
        for k, table in enumerate(tables):
            following = following * table.shape[1] + _invert(table[state], uniforms[k])
        return following, following

    first = _invert(_thresholds(initial), draws[0, 0])
    _, rest = scan(step, first, draws[1:])
    valid = ~jnp.isnan(sum(jnp.sum(x) for x in (initial, *factors)))
    return jnp.where(valid, jnp.append(first, rest), -1)


def _thresholds(probabilities: Array) -> Array:
    """The distribution function, exactly flat where a probability is zero, and infinite at its end.

    A parallel sum may round neighboring entries differently, and a row may sum to just under one.
    Neither may give a draw to a state that has no chance.
    """
    sums = jnp.where(probabilities > 0, jnp.cumsum(probabilities, -1), 0)
    sums = jax.lax.cummax(sums, probabilities.ndim - 1)
    total = sums[..., -1:]
    return jnp.where(sums < total, sums / total, jnp.inf)


def _invert(thresholds: Array, uniform: Array) -> Int[Array, ""]:
    method = "compare_all" if len(thresholds) <= _COMPARED else "scan_unrolled"
    return jnp.searchsorted(thresholds, uniform, side="right", method=method)
