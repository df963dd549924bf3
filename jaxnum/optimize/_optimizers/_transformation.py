"""Descent methods as Optax transformations."""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import optax
from jaxtyping import Array, Bool, Float, Int

from jaxnum._core import ScalarLike, iterate, precise, propagate_nan
from jaxnum.optimize._optimizers._descent import (
    Descent,
    Method,
    Point,
    along,
    evaluate,
    read,
    typical_size,
)
from jaxnum.optimize._optimizers._line_search import Fixed, Line, as_step_rule
from jaxnum.optimize._optimizers._parameters import Parameters

_ENDLESS = 2**31 - 1  # every step rule ends its own search


class DescentState(NamedTuple):
    """The state of a descent method. Its vectors hold all the parameters, flattened."""

    steps: Int[Array, ""]
    memory: Any
    previous_x: Float[Array, " n"]
    previous_gradient: Float[Array, " n"]
    typical: Float[Array, " n"]
    step_size: Float[Array, ""]  # the last multiple of the direction
    failed: Bool[Array, ""]  # the last update is zero because no step lowers the objective


def descent_optimizer(
    method: Method, step: str | ScalarLike, flatness: float
) -> optax.GradientTransformationExtraArgs:
    """The method with the step rule that a user names."""
    transformation: Any = DescentTransformation(Descent(method, as_step_rule(step, flatness)))
    # A module's methods are pytrees, so equal optimizers share compiled code.
    return optax.GradientTransformationExtraArgs(transformation.init, transformation.update)


class DescentTransformation(eqx.Module):
    """Optax's two functions, for one descent method."""

    descent: Descent

    def init(self, params: Any) -> DescentState:
        x = Parameters(params).x
        memory, zeros = self.descent.method.init(x), jnp.zeros_like(x)
        return DescentState(
            jnp.int32(0), memory, x, zeros, typical_size(x), zeros[0], jnp.asarray(False)
        )

    @precise
    def update(
        self,
        updates: Any,
        state: DescentState,
        params: Any = None,
        *,
        value: ScalarLike | None = None,
        grad: Any = None,
        value_fn: Callable[..., Any] | None = None,
        **extra_args: Any,
    ) -> tuple[Any, DescentState]:
        parameters = Parameters(params)
        x, push = parameters.x, parameters.vector(updates)
        objective = parameters.objective(value_fn, extra_args)
        searches = value_fn is not None or not isinstance(self.descent.rule, Fixed)
        level = parameters.value(value, objective) if searches else jnp.zeros((), x.dtype)
        point = Point(x, level, push if grad is None else parameters.vector(grad))
        # The last step is read off the parameters, since later links of a chain may change it.
        previous = Point(state.previous_x, level, state.previous_gradient)

        def attempt(last: tuple) -> tuple:
            fresh = (state.steps == 0) | last[-2]
            size = jnp.abs(x) + state.typical
            line, heading = self.descent.turn(
                state.memory, objective, previous, point, size, fresh, push=push
            )
            length, failed = self.descent.rule.start(line).length, jnp.asarray(False)
            if searches:
                length, failed = self._search(objective, point, line)
            step = jnp.where(failed, 0, length * line.direction)
            return step, heading.memory, jnp.where(failed, 0, length), failed, fresh | ~failed

        # A failed search is tried once more, with the memory forgotten.
        start = jnp.zeros_like(x), state.memory, state.step_size, state.failed, jnp.asarray(False)
        (step, memory, length, failed, _), _ = iterate(attempt, start, lambda last: last[-1], 2)
        steps = optax.safe_increment(state.steps)
        state = DescentState(steps, memory, x, point.gradient, state.typical, length, failed)
        if isinstance(self.descent.rule, Fixed):
            step = propagate_nan(step, self.descent.rule.length)
        return parameters.updates(step), state

    def _search(self, objective: Callable, point: Point, line: Line) -> tuple[Array, Array]:
        """The length that the rule accepts, and whether it failed to find one."""
        rule = self.descent.rule

        def advance(state: tuple) -> tuple:
            search = state[0]
            trial = evaluate(objective, along(point.x, line, search.length), None)
            reading = read(point, trial, line, search.length)
            return *rule.judge(search, line, *reading), search.length

        search, no = rule.start(line), jnp.asarray(False)
        (_, _, failed, length), _ = iterate(
            advance, (search, no, no, search.length), lambda s: s[1] | s[2], _ENDLESS
        )
        return length, failed
