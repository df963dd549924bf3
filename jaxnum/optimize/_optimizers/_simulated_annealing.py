"""Simulated annealing."""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from jaxnum._core import (
    ScalarLike,
    as_scalars,
    check_key,
    check_size,
    epsilon,
    iterate,
    precise,
    propagate_nan,
    require_positive,
    select,
)
from jaxnum.optimize._bounds import Box
from jaxnum.optimize._optimizers._parameters import Parameters

_SURVEY = 50  # the first proposals gauge how much the objective varies, and only go downhill
_HEAT = 10.0  # the first temperature, over the geometric mean of those variations
_COOLING = 1e-4  # the last temperature, over the first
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
    check_key(key)
    steps = check_size("steps", steps)
    if temperature is not None and not callable(temperature):
        temperature = require_positive("temperature", *as_scalars(temperature=temperature))
    if step_size is not None:
        step_size = require_positive("step_size", *as_scalars(step_size=step_size))
    annealing: Any = Annealing(key, steps, temperature, step_size)
    return optax.GradientTransformationExtraArgs(annealing.init, annealing.update)


class Walk(NamedTuple):
    """The random walk, on the flattened parameters."""

    proposals: Int[Array, ""]
    x: Float[Array, " n"]
    height: Float[Array, ""]
    best: Float[Array, " n"]
    lowest: Float[Array, ""]
    scale: Float[Array, " n"]
    log_variation: Float[Array, ""]  # the mean of log |Δ| in the survey
    surveyed: Float[Array, ""]  # how many of its proposals gave one


class AnnealingState(NamedTuple):
    """The state of simulated annealing."""

    best_params: Any
    best_value: Float[Array, ""]
    walk: Walk


class Annealing(eqx.Module):
    """Optax's two functions, and the whole schedule for `minimize`."""

    key: PRNGKeyArray
    steps: int = eqx.field(static=True)
    temperature: Any
    step_size: Any

    def init(self, params: Any) -> AnnealingState:
        parameters = Parameters(params)
        walk = self._start(parameters.x, None)
        return AnnealingState(parameters.updates(walk.best), walk.lowest, walk)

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
        walk, _ = iterate(
            lambda walk: self._propose(walk, objective, None, self.steps),
            _visit(state.walk, x, parameters.value(value, objective)),
            lambda walk: jnp.any(walk.x != x) & (walk.proposals - state.walk.proposals >= _SWEEP),
            _PATIENCE,
        )
        state = AnnealingState(parameters.updates(walk.best), walk.lowest, walk)
        return parameters.updates(self._checked(walk.x - x)), state

    def run(
        self, objective: Callable, x: Float[Array, " n"], box: Box | None, steps: Array
    ) -> Walk:
        """The whole schedule, in so many proposals."""
        x = self._checked(x)
        return jax.lax.fori_loop(
            0,
            steps,
            lambda _, walk: self._propose(walk, objective, box, steps),
            _visit(self._start(x, box), x, objective(x)),
        )

    def _checked(self, x: Float[Array, " n"]) -> Float[Array, " n"]:
        """NaN if a traced option is bad, which would otherwise only have every jump rejected."""
        return propagate_nan(x, x, *filter(eqx.is_array, (self.temperature, self.step_size)))

    def _start(self, x: Float[Array, " n"], box: Box | None) -> Walk:
        scale = jnp.maximum(jnp.abs(x), 1)
        if box is not None:
            scale = jnp.where(box.upper - box.lower < jnp.inf, (box.upper - box.lower) / 4, scale)
        if self.step_size is not None:
            scale = jnp.full_like(x, self.step_size)
        zero = jnp.zeros((), x.dtype)
        return Walk(jnp.int32(0), x, zero + jnp.inf, x, zero + jnp.inf, scale, zero, zero)

    def _propose(
        self, walk: Walk, objective: Callable, box: Box | None, steps: Array | int
    ) -> Walk:
        dtype, n, count = walk.x.dtype, len(walk.x), walk.proposals
        progress = jnp.minimum(count.astype(dtype) / steps, 1)
        draws = jax.random.uniform(jax.random.fold_in(self.key, count), (2 * n + 3,), dtype)
        chance, power, share, picks, jumps = *draws[:3], draws[3 : n + 3], draws[n + 3 :]

        # Late in the schedule the finest jumps reach the precision that values can resolve.
        finest = _SPAN[0] + progress**4 * jnp.log10(epsilon(dtype)).astype(dtype) / 2
        length = 10 ** (finest + power * (_SPAN[1] - finest))
        # Moving only some unknowns keeps the progress made in the others.
        moving = (picks <= share**2) | (picks == picks.min())
        normal = jax.scipy.special.ndtri(jnp.maximum(jumps, epsilon(dtype)))
        x = walk.x + jnp.where(moving, length * walk.scale * normal, 0)
        x = x if box is None else box.clip(x)
        height = objective(x)

        rise = height - jnp.where(jnp.isfinite(walk.height), walk.height, jnp.inf)
        allowed = -self._temperature(walk, progress) * jnp.log1p(-chance)
        accept = jnp.isfinite(height) & (rise <= allowed)
        walk = _visit(_survey(walk, rise), *select(accept, (x, height), (walk.x, walk.height)))
        back = (count + 1 == steps // 2) | (count + 1 == steps)
        x, height = select(back, (walk.best, walk.lowest), (walk.x, walk.height))
        return walk._replace(proposals=optax.safe_increment(count), x=x, height=height)

    def _temperature(self, walk: Walk, progress: Array) -> Float[Array, ""]:
        if callable(self.temperature):
            temperature = jnp.asarray(self.temperature(walk.proposals), progress.dtype)
        elif self.temperature is None:
            gauged = (walk.proposals >= _SURVEY) & (walk.surveyed > 0)
            first = jnp.where(gauged, _HEAT * jnp.exp(walk.log_variation), 0)
            temperature = first * _COOLING**progress
        else:
            temperature = jnp.asarray(self.temperature, progress.dtype) * _COOLING**progress
        return jnp.where(progress < 1, temperature, 0)


def _visit(walk: Walk, x: Float[Array, " n"], height: Float[Array, ""]) -> Walk:
    best, lowest = select(height < walk.lowest, (x, height), (walk.best, walk.lowest))
    return walk._replace(x=x, height=height, best=best, lowest=lowest)


def _survey(walk: Walk, rise: Float[Array, ""]) -> Walk:
    size = jnp.log(jnp.abs(rise))
    counts: Bool[Array, ""] = (walk.surveyed < _SURVEY) & jnp.isfinite(size)
    surveyed = walk.surveyed + counts
    mean = walk.log_variation + jnp.where(counts, (size - walk.log_variation) / surveyed, 0)
    return walk._replace(log_variation=mean, surveyed=surveyed)
