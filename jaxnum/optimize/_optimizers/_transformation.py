"""Descent methods as Optax transformations."""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import optax
from jaxtyping import Array, Bool, Float, Int

from jaxnum._core import ScalarLike, epsilon, iterate, precise, propagate_nan
from jaxnum.optimize._bounds import Box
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
from jaxnum.optimize._optimizers._parameters import Objective, Parameters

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
    saddle: Bool[Array, ""]  # the method saw negative curvature where that update began


def descent_optimizer(
    method: Method, step: str | ScalarLike, flatness: float
) -> optax.GradientTransformationExtraArgs:
    """The method with the step rule that a user names."""
    update: Any = DescentUpdate(Descent(method, as_step_rule(step, flatness)))
    # A module and its methods are pytrees, so equal optimizers share compiled code.
    return optax.GradientTransformationExtraArgs(update.init, update)


class DescentUpdate(eqx.Module):
    """Optax's `update` for a descent method. `minimize` has a faster loop for this type."""

    descent: Descent

    def init(self, params: Any) -> DescentState:
        x, no = Parameters(params).x, jnp.asarray(False)
        memory, zeros = self.descent.method.init(x), jnp.zeros_like(x)
        return DescentState(jnp.int32(0), memory, x, zeros, typical_size(x), zeros[0], no, no)

    @precise
    def __call__(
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
        objective, box = parameters.objective(value_fn, extra_args), parameters.box(value_fn)
        if isinstance(value_fn, Objective):  # whose gradient shows which bounds hold
            grad = value_fn.params(value_fn.point.gradient)
        # A fixed step uses the objective only to retreat from NaN, if it can.
        evaluable = isinstance(value_fn, Objective) or not (value_fn is None or parameters.masked)
        searches = evaluable or not isinstance(self.descent.rule, Fixed)
        level = parameters.value(value, objective) if searches else jnp.zeros((), x.dtype)
        point = Point(x, level, push if grad is None else parameters.vector(grad))
        # The last step is read off the parameters, since later links of a chain may change it.
        previous = Point(state.previous_x, level, state.previous_gradient)

        def attempt(last: tuple) -> tuple:
            fresh, size = (state.steps == 0) | last[1].failed, jnp.abs(x) + state.typical
            line, heading = self.descent.turn(
                state.memory, objective, previous, point, size, fresh, box, push
            )
            length, failed = self.descent.rule.start(line).length, jnp.asarray(False)
            if searches:
                length, failed = self._search(objective, point, line, box)
            step = length * line.direction
            if box is not None:  # `minimize` clips, and rounding must not leave x short of a bound
                step *= jnp.where(
                    box.room(x, line.direction) <= length, 1 + 4 * epsilon(x.dtype), 1
                )
            step, length = jnp.where(failed, 0, step), jnp.where(failed, 0, length)
            saddle = jnp.asarray(heading.saddle)
            new = state._replace(memory=heading.memory, step_size=length, saddle=saddle)
            return step, new._replace(failed=failed), fresh | ~failed

        # A failed search is tried once more, with the memory forgotten.
        start = jnp.zeros_like(x), state, jnp.asarray(False)
        (step, new, _), _ = iterate(attempt, start, lambda last: last[-1], 2)
        steps = optax.safe_increment(state.steps)
        new = new._replace(steps=steps, previous_x=x, previous_gradient=point.gradient)
        if isinstance(self.descent.rule, Fixed):
            step = propagate_nan(step, self.descent.rule.length)
        return parameters.updates(step), new

    def _search(
        self, objective: Callable, point: Point, line: Line, box: Box | None
    ) -> tuple[Array, Array]:
        """The length that the rule accepts, and whether it failed to find one."""
        rule = self.descent.rule

        def advance(state: tuple) -> tuple:
            search = state[0]
            trial = evaluate(objective, along(point.x, line, search.length, box), box)
            reading = read(point, trial, line, search.length, box)
            return *rule.judge(search, line, *reading), search.length

        search, no = rule.start(line), jnp.asarray(False)
        (_, _, failed, length), _ = iterate(
            advance, (search, no, no, search.length), lambda s: s[1] | s[2], _ENDLESS
        )
        return length, failed
