"""Tuning the proposal x + step · L z, in three stages.

1. Each coordinate moves alone and finds its own scale, however far that is from the others'.
2. In a row of windows, L L' moves towards the covariance of the draws (after Haario, Saksman and
   Tamminen, 2001), which learns the correlations.
3. With L fixed, the step settles where the acceptance rate is best.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxnum._core import scan
from jaxnum.sampling._walk import OPTIMAL_STEP, Density, Walker, advance, randomness

_COORDINATE_SHARE, _WINDOW_SHARE = 0.25, 0.6  # of the warm-up, for stages 1 and 2
_LEAST_SWEEPS = 10  # with fewer moves of a coordinate, the estimate of its scale is mostly noise
_GAIN = 2.0  # about 1 / |d acceptance / d log step| at the optimum, which is the efficient gain
_EARLY_REVERSALS = 2  # leaves a gain that can halve a scale in three moves

# A tuned walk yields about 0.3 / d independent draws a step, so a window holds about six.
_WINDOW_PER_DIMENSION, _DRAWS_PER_WINDOW, _LEAST_WINDOW = 20, 6, 50


class _Tuner(NamedTuple):
    """A Robbins-Monro search with Kesten's rule: the gain falls only after an overshoot."""

    log_step: Array
    miss: Array
    reversals: Array

    @classmethod
    def at(cls, step: Array) -> "_Tuner":
        return cls(jnp.log(step), jnp.zeros_like(step), jnp.zeros_like(step))

    def update(self, miss: Array) -> "_Tuner":
        reversals = self.reversals + (miss * self.miss < 0)
        return _Tuner(self.log_step + _GAIN * miss / (1 + reversals), miss, reversals)


def warm_up(
    density: Density,
    walker: Walker,
    step: Float[Array, ""],
    factor: Float[Array, "d d"],
    steps: int,
    key: PRNGKeyArray,
) -> tuple[Walker, Float[Array, ""], Float[Array, "d d"]]:
    """Walk `steps` steps; return where the chain ends, and the tuned step and factor L."""
    d, keys = len(walker.x), jax.random.split(key, 3)
    optimal = jnp.full_like(step, OPTIMAL_STEP / d**0.5)
    sweeps = int(_COORDINATE_SHARE * steps) // d
    if sweeps >= _LEAST_SWEEPS:
        walker, factor = _tune_coordinates(
            density, walker, step / optimal * factor, sweeps, keys[0]
        )
        step, steps = optimal, steps - sweeps * d
        length = max(_WINDOW_PER_DIMENSION * d, _LEAST_WINDOW)
        if windows := int(_WINDOW_SHARE / (1 - _COORDINATE_SHARE) * steps) // length:
            walker, factor = _tune_covariance(density, walker, factor, windows, length, keys[1])
            steps -= windows * length
    walker, step, _ = _tune_step(density, walker, step, factor, steps, keys[2])
    return walker, step, factor


def _best_acceptance(d: int) -> float:
    """0.44 in one dimension, falling to 0.234 in many."""
    return 0.234 + 0.206 / d


def _tune_coordinates(
    density: Density, walker: Walker, factor: Float[Array, "d d"], sweeps: int, key: PRNGKeyArray
) -> tuple[Walker, Float[Array, "d d"]]:
    def move(walker: Walker, inputs: tuple[Array, ...]) -> tuple[Walker, Array]:
        column, distance, threshold = inputs
        walker, _, chance = advance(density, walker, distance * column, threshold)
        return walker, chance

    def sweep(carry: tuple[Walker, _Tuner], inputs: tuple[Array, ...]) -> tuple[tuple, None]:
        (walker, tuner), (shocks, thresholds, early) = carry, inputs
        # A chain that starts far away needs other scales once it arrives, so the gain stays high.
        held = jnp.minimum(tuner.reversals, _EARLY_REVERSALS)
        tuner = tuner._replace(reversals=jnp.where(early, held, tuner.reversals))
        moves = factor.T, jnp.exp(tuner.log_step) * shocks, thresholds
        walker, chances = scan(move, walker, moves)
        return (walker, tuner.update(chances - _best_acceptance(1))), None

    d = len(factor)
    shocks, thresholds = randomness(key, sweeps * d, (), factor.dtype)
    inputs = shocks.reshape(-1, d), thresholds.reshape(-1, d), jnp.arange(sweeps) < 2 * sweeps // 3
    tuner = _Tuner.at(jnp.full(d, OPTIMAL_STEP, factor.dtype))
    (walker, tuner), _ = scan(sweep, (walker, tuner), inputs)
    return walker, factor * jnp.exp(tuner.log_step) / OPTIMAL_STEP


def _tune_covariance(
    density: Density,
    walker: Walker,
    factor: Float[Array, "d d"],
    windows: int,
    length: int,
    key: PRNGKeyArray,
) -> tuple[Walker, Float[Array, "d d"]]:
    d = len(factor)
    optimal = jnp.full((), OPTIMAL_STEP / d**0.5, factor.dtype)

    def window(carry: tuple[Walker, Array], inputs: tuple[Array, Array]) -> tuple[tuple, None]:
        (walker, factor), (weight, key) = carry, inputs
        walker, step, path = _tune_step(density, walker, optimal, factor, length, key)
        # In the coordinates of L the blend is well conditioned, whatever the target's scales.
        centred = path - path.mean(0)
        implied = (step / optimal) ** 2 * jnp.eye(d, dtype=factor.dtype)
        root = jnp.linalg.cholesky((1 - weight) * implied + weight * centred.T @ centred / length)
        return (walker, jnp.where(jnp.isfinite(root).all(), factor @ root, factor)), None

    # The first half of the windows forget the start quickly. The second half average out noise.
    averaged = jnp.maximum(jnp.arange(windows, dtype=factor.dtype) - windows // 2, 0)
    weights = 1 / (1 + d / _DRAWS_PER_WINDOW + averaged)
    return scan(window, (walker, factor), (weights, jax.random.split(key, windows)))[0]


def _tune_step(
    density: Density,
    walker: Walker,
    step: Float[Array, ""],
    factor: Float[Array, "d d"],
    steps: int,
    key: PRNGKeyArray,
) -> tuple[Walker, Float[Array, ""], Float[Array, "steps d"]]:
    """Also returns the path of the chain from its start, in the coordinates of L."""

    def move(carry: tuple[Walker, _Tuner], inputs: tuple[Array, Array]) -> tuple[tuple, Array]:
        (walker, tuner), (direction, threshold) = carry, inputs
        step = jnp.exp(tuner.log_step)
        walker, accepted, chance = advance(density, walker, step * direction, threshold)
        return (walker, tuner.update(chance - _best_acceptance(len(factor)))), accepted * step

    shocks, thresholds = randomness(key, steps, walker.x.shape, factor.dtype)
    inputs = shocks @ factor.T, thresholds
    (walker, tuner), taken = scan(move, (walker, _Tuner.at(step)), inputs)
    return walker, jnp.exp(tuner.log_step), jnp.cumsum(taken[:, None] * shocks, 0)
