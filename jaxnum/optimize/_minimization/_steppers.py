"""What `minimize` drives: our descent methods one evaluation at a time, or any Optax optimizer."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Bool, Float, Int

from jaxnum._core import cond, epsilon, ravel, select
from jaxnum.optimize._bounds import Box
from jaxnum.optimize._optimizers._descent import (
    Descent,
    Point,
    along,
    held_unknowns,
    read,
    typical_size,
)
from jaxnum.optimize._optimizers._line_search import Line, Search
from jaxnum.optimize._optimizers._parameters import Objective
from jaxnum.optimize._optimizers._transformation import DescentState

_LINE_SEARCHES = (optax.ScaleByZoomLinesearchState, optax.ScaleByBacktrackingLinesearchState)


class Task(NamedTuple):
    """What is minimized."""

    objective: Callable[[Array], Array]
    box: Box | None
    start: Float[Array, " n"]
    params: Callable[[Array], Any]  # makes of a vector the pytree that Optax sees

    def size(self, x: Float[Array, " n"]) -> Float[Array, " n"]:
        """What a change in each unknown is relative to."""
        return jnp.abs(x) + typical_size(self.start)


class Report(NamedTuple):
    """What a stepper made of a trial."""

    accept: Bool[Array, ""]
    moves: Bool[Array, ""]  # it accepts a step that was not meant to be zero
    failed: Bool[Array, ""]  # no step was found, so it starts afresh
    exhausted: Bool[Array, ""]  # and it had started afresh already
    saddle: Bool[Array, ""]
    constrained: Bool[Array, ""]  # it keeps some unknown from moving downhill, as a mask does


class Stepper(Protocol):
    """Proposes points and judges them. The driver evaluates them, and decides when to stop."""

    def init(self, task: Task) -> Any:
        """A state that proposes the start."""

    def propose(self, task: Task, state: Any, x: Float[Array, " n"]) -> Float[Array, " n"]:
        """The next point to evaluate."""
        ...

    def advance(
        self, task: Task, state: Any, point: Point, trial: Point, first: Array, active: Array
    ) -> tuple[Any, Report]:
        """Judge the trial, accepting the `first`. Unless `active`, stay where it is."""
        ...


class _DescentState(NamedTuple):
    memory: Any
    line: Line
    search: Search
    fresh: Bool[Array, ""]
    saddle: Bool[Array, ""]


class DescentStepper(NamedTuple):
    """A descent method whose line searches share the driver's loop.

    It takes the steps of the method's own `update`, but in a batch no member waits for another's
    line search.
    """

    descent: Descent

    def init(self, task: Task) -> _DescentState:
        line, no = Line.blank(task.start, task.box is not None), jnp.asarray(False)
        memory = self.descent.method.init(task.start)
        return _DescentState(memory, line, self.descent.rule.start(line), no, no)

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
        searching = state._replace(search=select(active, search, state.search))
        here, fresh, turns = select(accept, trial, point), first | failed, accept | failed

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
            new = cond(turns, turn, lambda: searching)
        exhausted, no = failed & state.fresh, jnp.asarray(False)
        return new, Report(accept, accept & ~first, failed, exhausted, new.saddle, no)


class _OptaxState(NamedTuple):
    inner: Any
    step: Float[Array, " n"]
    fresh: Bool[Array, ""]
    ignored: Int[Array, " n"]  # updates that were zero in spite of a slope, since the last move


class OptaxStepper(NamedTuple):
    """Any Optax optimizer. Its steps are clipped to the bounds, and halved to avoid NaN."""

    optimizer: optax.GradientTransformationExtraArgs

    def init(self, task: Task) -> _OptaxState:
        x, inner = task.start, self.optimizer.init(task.params(task.start))
        return _OptaxState(inner, jnp.zeros_like(x), jnp.asarray(False), jnp.ones(len(x), "int32"))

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
        finite = jnp.all(jnp.isfinite(trial.gradient) & jnp.isfinite(trial.x))
        accept = first | active & finite & jnp.isfinite(trial.value)
        here = select(accept, trial, point)
        shrinks = jnp.any(jnp.abs(state.step) > epsilon(here.x.dtype) * task.size(here.x))
        failed = active & ~accept & ~shrinks

        def turn() -> _OptaxState:
            inner = select(failed, self.optimizer.init(task.params(here.x)), state.inner)
            step, inner = update(self.optimizer, inner, task, here)
            sloped = (here.gradient != 0) & ~held_unknowns(here, task.box)
            ignored = jnp.where(step == 0, state.ignored + sloped, 0)
            ignored = jnp.where(_search_failed(inner, len(step)), state.ignored, ignored)
            return _OptaxState(inner, step, first | failed, ignored)

        retreat = state._replace(step=jnp.where(active, state.step / 2, state.step))
        new = cond(accept | failed, turn, lambda: retreat)
        exhausted = failed & state.fresh | _search_failed(new.inner, len(here.x))
        saddle = _any([ours.saddle for ours in states(new.inner, DescentState)])
        moves, constrained = accept & state.step.any(), jnp.any(new.ignored > 1)
        return new, Report(accept, moves, failed, exhausted, saddle, constrained)


def update(
    optimizer: Any, state: Any, task: Task, point: Point, max_steps: Array | None = None
) -> tuple[Float[Array, " n"], Any]:
    """An Optax optimizer's step, which is NaN unless it is all finite, and its new state."""
    held = held_unknowns(point, task.box)
    grad = task.params(jnp.where(held, 0, point.gradient))
    value_fn = Objective(task.objective, task.params, point, task.box, max_steps)
    updates, new = optimizer.update(
        grad, state, task.params(point.x), value=point.value, grad=grad, value_fn=value_fn
    )
    step = jnp.asarray(ravel(updates), point.x.dtype)
    step = jnp.where(jnp.isfinite(step).all(), jnp.where(held, 0, step), jnp.nan)
    return step, like(state, new)


def like(old: Any, new: Any) -> Any:
    """An optimizer's new state in the dtypes of its old one, as a loop requires."""
    return jax.tree.map(lambda a, b: jnp.asarray(b, jnp.asarray(a).dtype), old, new)


def states(state: Any, kind: Any) -> list:
    """The states of a kind, however deep inside that of a wrapper."""
    nodes = jax.tree.leaves(state, is_leaf=lambda node: isinstance(node, kind))
    return [node for node in nodes if isinstance(node, kind)]


def _search_failed(state: Any, n: int) -> Bool[Array, ""]:
    """Whether the last update is zero because a line search in all n unknowns found no step."""
    ours = [s.failed for s in states(state, DescentState) if len(s.previous_x) == n]
    theirs = [s for s in states(state, _LINE_SEARCHES) if ravel(s.grad).size == n]
    return _any(ours + [s.learning_rate == 0 for s in theirs])


def _any(flags: list[Array]) -> Bool[Array, ""]:
    return jnp.asarray(flags, bool).any()
