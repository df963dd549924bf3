"""What `minimize` drives: our descent methods one evaluation at a time, or any Optax optimizer."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import optax
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Bool, Float

from jaxnum._core import epsilon, select
from jaxnum.optimize._bounds import Box
from jaxnum.optimize._optimizers._descent import Descent, Point, along, held_unknowns, read
from jaxnum.optimize._optimizers._line_search import Line, Search


class Task(NamedTuple):
    """What is minimized."""

    objective: Callable[[Array], Array]
    box: Box | None
    typical: Float[Array, " n"]  # the size below which an unknown counts as near zero

    def size(self, x: Float[Array, " n"]) -> Float[Array, " n"]:
        """What a change in each unknown is relative to."""
        return jnp.abs(x) + self.typical


class Report(NamedTuple):
    """What a stepper made of a trial."""

    accept: Bool[Array, ""]
    failed: Bool[Array, ""]  # no step was found, so it starts afresh
    exhausted: Bool[Array, ""]  # and it had started afresh already
    reach: Float[Array, ""]  # the relative size of the step that it proposes now
    saddle: Bool[Array, ""]


class Stepper(Protocol):
    """Proposes points and judges them. The driver evaluates them, and decides when to stop."""

    def init(self, task: Task, x: Float[Array, " n"]) -> Any:
        """A state that proposes x itself."""

    def propose(self, task: Task, state: Any, x: Float[Array, " n"]) -> Float[Array, " n"]:
        """The next point to evaluate."""
        ...

    def advance(
        self, task: Task, state: Any, point: Point, trial: Point, first: Array, active: Array
    ) -> tuple[Any, Report]:
        """Judge the trial, accepting the `first`. Unless `active`, it was the driver's own."""
        ...


class _DescentState(NamedTuple):
    memory: Any
    line: Line
    search: Search
    fresh: Bool[Array, ""]
    saddle: Bool[Array, ""]


class DescentStepper(NamedTuple):
    """A descent method whose line searches share the driver's loop, and know the bounds."""

    descent: Descent

    def init(self, task: Task, x: Float[Array, " n"]) -> _DescentState:
        zero, no = jnp.zeros((), x.dtype), jnp.asarray(False)
        # Any direction will do for a length of zero, and one at hand needs no kernel compiled.
        line = Line(task.typical, zero, zero, None if task.box is None else zero + jnp.inf)
        search = self.descent.rule.start(line)._replace(length=zero)
        return _DescentState(self.descent.method.init(x), line, search, no, no)

    def propose(self, task: Task, state: _DescentState, x: Array) -> Float[Array, " n"]:
        return along(x, state.line, state.search.length, task.box)

    def advance(
        self,
        task: Task,
        state: _DescentState,
        point: Point,
        trial: Point,
        first: Array,
        active: Array,
    ) -> tuple[_DescentState, Report]:
        rule = self.descent.rule
        reading = read(point, trial, state.line, state.search.length, task.box)
        search, accept, failed = rule.judge(state.search, state.line, *reading)
        accept, failed = first | accept & active, failed & active & ~first
        search = select(active, search, state.search)
        fresh, turns = first | failed, accept | failed
        here, searching = select(accept, trial, point), state._replace(search=search)

        def turn() -> _DescentState:
            line, heading = self.descent.turn(
                state.memory, task.objective, point, here, task.size(here.x), fresh, task.box
            )
            return _DescentState(
                heading.memory, line, rule.start(line), fresh, jnp.asarray(heading.saddle)
            )

        if self.descent.method.idles:
            turned = turn()
            new = select(turns, turned._replace(memory=None), searching._replace(memory=None))
            new = new._replace(memory=turned.memory)
        else:
            new = jax.lax.cond(turns, turn, lambda: searching)
        reach = new.line.reach * new.search.length
        return new, Report(accept, failed, failed & state.fresh, reach, new.saddle)


class _OptaxState(NamedTuple):
    inner: Any
    step: Float[Array, " n"]
    fresh: Bool[Array, ""]


class OptaxStepper(NamedTuple):
    """Any Optax optimizer. Its steps are clipped to the bounds, and halved to avoid NaN."""

    optimizer: optax.GradientTransformationExtraArgs
    unravel: Callable[[Array], Any]

    def init(self, task: Task, x: Float[Array, " n"]) -> _OptaxState:
        return _OptaxState(
            self.optimizer.init(self.unravel(x)), jnp.zeros_like(x), jnp.asarray(False)
        )

    def propose(self, task: Task, state: _OptaxState, x: Array) -> Float[Array, " n"]:
        return x + state.step if task.box is None else task.box.clip(x + state.step)

    def advance(
        self,
        task: Task,
        state: _OptaxState,
        point: Point,
        trial: Point,
        first: Array,
        active: Array,
    ) -> tuple[_OptaxState, Report]:
        def reach(step: Array) -> Array:
            return jnp.max(jnp.abs(step) / task.size(here.x))

        finite = jnp.all(jnp.isfinite(trial.gradient) & jnp.isfinite(trial.x))
        finite &= jnp.isfinite(trial.value)
        accept = first | active & finite
        here = select(accept, trial, point)
        failed = active & ~accept & ~(reach(state.step) > epsilon(here.x.dtype))

        def turn() -> _OptaxState:
            inner = select(failed, self.init(task, here.x).inner, state.inner)
            return _OptaxState(*self._update(task, inner, here), first | failed)

        retreat = state._replace(step=jnp.where(active, state.step / 2, state.step))
        new = jax.lax.cond(accept | failed, turn, lambda: retreat)
        return new, Report(
            accept, failed, failed & state.fresh, reach(new.step), jnp.asarray(False)
        )

    def _update(self, task: Task, inner: Any, point: Point) -> tuple[Any, Float[Array, " n"]]:
        held = held_unknowns(point, task.box)

        def value_fn(params: Any) -> Array:
            x = ravel_pytree(params)[0].astype(point.x.dtype)
            if task.box is not None:
                # Not `clip`, whose slope on a bound is a half.
                outside = (x < task.box.lower) | (x > task.box.upper) | jnp.isnan(x)
                clipped = jax.lax.stop_gradient(task.box.clip(jnp.where(jnp.isnan(x), point.x, x)))
                x = jnp.where(held, point.x, jnp.where(outside, clipped, x))
            return task.objective(x)

        grad = self.unravel(jnp.where(held, 0, point.gradient))
        updates, new = self.optimizer.update(
            grad, inner, self.unravel(point.x), value=point.value, grad=grad, value_fn=value_fn
        )
        step = ravel_pytree(updates)[0].astype(point.x.dtype)
        step = jnp.where(jnp.isfinite(step).all(), jnp.where(held, 0, step), jnp.nan)
        return like(inner, new), step


def like(old: Any, new: Any) -> Any:
    """An optimizer's new state in the dtypes of its old one, as a loop requires."""
    return jax.tree.map(lambda a, b: jnp.asarray(b, jnp.asarray(a).dtype), old, new)
