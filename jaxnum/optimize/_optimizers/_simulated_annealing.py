"""Simulated annealing in real unknowns, as an Optax transformation."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from jaxnum._core import (
    ScalarLike,
    as_scalars,
    check_size,
    epsilon,
    is_traced,
    iterate,
    precise,
    propagate_nan,
    require_positive,
)
from jaxnum.optimize._optimizers._anneal import Cooling, Walk, as_cooling, start_walk
from jaxnum.optimize._optimizers._parameters import Objective, Parameters

_SPAN = (-2.0, 0.5)  # a jump is step_size times ten to a power in this range
# The proposals in one update. It goes on past the first count until it has moved, since a caller
# may take a zero update for convergence.
_SWEEP, _PATIENCE = 25, 200


def simulated_annealing(
    *,
    key: PRNGKeyArray,
    steps: int = 5000,
    temperature: ScalarLike | optax.Schedule | None = None,
    step_size: ScalarLike | None = None,
) -> optax.GradientTransformationExtraArgs:
    """Search for a global minimum by a random walk that cools.

    A Gaussian jump that raises the objective by Δ is accepted with probability exp(-Δ / T), and one
    to NaN never. The temperature T falls geometrically over `steps` proposals, while the jumps mix
    scales, down to ever finer ones. Halfway, and at the end, the walk returns to the best point
    seen. After that it only descends.

    An update makes 25 proposals, or more if none is accepted, and ignores the gradient. The state
    keeps `best_params` and `best_value`. `minimize` runs the schedule and then refines the best
    point by `bfgs`, so that its result is a stationary point with derivatives.

    Args:
        key: The source of randomness.
        steps: The number of proposals in the schedule.
        temperature: The first temperature, or an Optax schedule of it over the proposals. By
            default it is set from the variation that the first proposals meet.
        step_size: The scale of the longer jumps. By default the size of each unknown at the start
            but at least one, or a quarter of the width of its bounds.

    Examples:
        >>> import jax, jax.numpy as jnp
        >>> from jaxnum.optimize import minimize, simulated_annealing
        >>> rugged = lambda x: (x - 1) ** 2 - 10 * jnp.cos(2 * jnp.pi * x)
        >>> round(float(minimize(rugged, 4.0, simulated_annealing(key=jax.random.key(0))).x), 3)
        1.0

    References:
        Kirkpatrick, Gelatt and Vecchi (1983), "Optimization by simulated annealing".
    """
    # `optax.inject_hyperparams` passes the count as an array.
    steps = steps if is_traced(steps) else check_size("steps", steps)
    if step_size is not None:
        step_size = require_positive("step_size", *as_scalars(step_size=step_size))
    annealing: Any = _Annealing(as_cooling(key, steps, temperature), step_size)
    return optax.GradientTransformationExtraArgs(annealing.init, annealing.update)


class AnnealingState(NamedTuple):
    """The state of simulated annealing. Its walk is on the flattened parameters."""

    best_params: Any
    best_value: Float[Array, ""]
    walk: Walk
    scale: Float[Array, " n"]  # of the jumps
    cold: Bool[Array, ""]  # the schedule is over


class _Annealing(eqx.Module):
    cooling: Cooling
    step_size: Any

    def init(self, params: Any) -> AnnealingState:
        parameters = Parameters(params)
        x, walk = parameters.x, start_walk(parameters.x, parameters.x.dtype)
        scale = jnp.maximum(jnp.abs(x), 1) if self.step_size is None else self.step_size
        scale = jnp.full_like(x, scale)
        return AnnealingState(parameters.updates(x), walk.lowest, walk, scale, jnp.asarray(False))

    @precise
    def update(
        self,
        updates: Any,
        state: AnnealingState,
        params: Any = None,
        *,
        value: ScalarLike | None = None,
        value_fn: Callable[..., Any] | None = None,
        **extra_args: Any,
    ) -> tuple[Any, AnnealingState]:
        parameters = Parameters(params)
        extra_args.pop("grad", None)
        x, objective = parameters.x, parameters.objective(value_fn, extra_args)
        box, scale, cooling = parameters.box(value_fn), state.scale, self.cooling
        if box is not None and self.step_size is None:
            scale = jnp.where(box.upper - box.lower < jnp.inf, (box.upper - box.lower) / 4, scale)
        fewest, most = _SWEEP, _PATIENCE
        if isinstance(value_fn, Objective) and value_fn.max_steps is not None:
            fewest = most = jnp.minimum(cooling.steps, value_fn.max_steps)
            cooling = cooling._replace(steps=most)

        def jump(key: PRNGKeyArray, x: Array, progress: Array) -> Array:
            x = x + scale * _jump(key, len(x), progress)
            return x if box is None else box.clip(x)

        walk, _ = iterate(
            lambda walk: cooling.step(walk, objective, jump),
            state.walk.visit(x, parameters.value(value, objective)),
            lambda walk: jnp.any(walk.x != x) & (walk.proposals - state.walk.proposals >= fewest),
            most,
        )
        best, cold = parameters.updates(walk.best), walk.proposals >= cooling.steps
        # A bad traced option would otherwise only have every jump rejected.
        options = jax.tree.leaves(eqx.filter((cooling.temperature, self.step_size), eqx.is_array))
        step = parameters.updates(propagate_nan(walk.x - x, x, *options))
        return step, AnnealingState(best, walk.lowest, walk, state.scale, cold)


def _jump(key: PRNGKeyArray, n: int, progress: Float[Array, ""]) -> Float[Array, " n"]:
    """A Gaussian jump in some of the unknowns, of a random order of magnitude."""
    eps, draws = epsilon(progress.dtype), jax.random.uniform(key, (2 * n + 2,), progress.dtype)
    power, share, picks, jumps = draws[0], draws[1], draws[2 : n + 2], draws[n + 2 :]
    # Late in the schedule the finest jumps reach the precision that values can resolve.
    finest = _SPAN[0] + progress**4 * math.log10(eps) / 2
    length = 10 ** (finest + power * (_SPAN[1] - finest))
    # Moving only some unknowns keeps the progress made in the others.
    moving = (picks <= share**2) | (picks == picks.min())
    return jnp.where(moving, length * jax.scipy.special.ndtri(jnp.maximum(jumps, eps)), 0)
