"""The loop of `minimize`: one evaluation a pass, and a test for a minimum that has no units.

A small gradient proves nothing, since scaling the objective scales it. So when steps become
negligible, the driver evaluates a probe a few rounding errors downhill. If every entry of the
gradient would change by more than its own size, then the point is stationary to that precision.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxnum._core import Status, epsilon, lockstep, select
from jaxnum._core._compiler import at_once, every, peak
from jaxnum.optimize._minimization._steppers import Stepper, Task
from jaxnum.optimize._optimizers._descent import Point, evaluate, held_unknowns, irregular
from jaxnum.optimize._status import RUNNING, first_status, is_bad

# The relative distance of a probe, as a power of epsilon: 8e-15 in float64. When no step makes
# progress the gradient is noisier than that, and the last probe goes to 4e-10.
_PROBE, _LAST_PROBE = 0.9, 0.6
# A probe goes this many times as far, and must see as many times the change. A smooth gradient
# passes all the same, while one that jumps at a kink or a pole does not.
_LEVER = 16
# Tiny steps in a row that lower neither the objective nor the gradient. Momentum swings for a
# hundred or more.
_PATIENCE = 300
_TINY = 1e-5  # half the digits of float32 would count Adam's ordinary steps as tiny
_ENDLESS = 2**31 - 1  # the limit is on steps, not on evaluations


class _Record(NamedTuple):
    """The best so far, and how many steps have idled since."""

    value: Float[Array, ""]
    gradient: Float[Array, ""]
    idle: Int[Array, ""]

    def after(self, value: Array, gradient: Array, moved: Array, counts: Array) -> "_Record":
        """The record with a point that has `moved` by a relative distance."""
        long = moved > min(epsilon(moved.dtype) ** 0.5, _TINY)
        progress = (value < self.value) | (gradient < self.gradient) | long
        idle = jnp.where(progress, 0, self.idle + counts)
        return _Record(jnp.fmin(self.value, value), jnp.fmin(self.gradient, gradient), idle)


class _State(NamedTuple):
    point: Point
    inner: Any
    record: _Record
    steps: Int[Array, ""]
    probing: Bool[Array, ""]
    hopeless: Bool[Array, ""]
    status: Int[Array, ""]


def drive(
    stepper: Stepper, task: Task, x0: Float[Array, " n"], tol: Array | None, max_steps: Array
) -> tuple[Point, Int[Array, ""], Int[Array, ""]]:
    """Run the stepper, and return its last point, the status and the steps taken."""

    def advance(count: Array, old: _State) -> _State:
        running, x = old.status == RUNNING, stepper.propose(task, old.inner, old.point.x)
        if tol is None:
            x = jnp.where(old.probing, _probe(task, old.point, old.hopeless), x)
        trial = evaluate(task.objective, x, task.box)
        first, active = count == 0, running & ~old.probing
        inner, report = stepper.advance(task, old.inner, old.point, trial, first, active)
        point, steps = select(report.accept, trial, old.point), old.steps + (report.accept & ~first)

        gradient = jnp.where(held_unknowns(point, task.box), 0, point.gradient)
        response = jnp.abs(trial.gradient - point.gradient) / _LEVER
        steepest, moved, stationary = at_once(
            peak(gradient),
            peak((point.x - old.point.x) / task.size(point.x)),
            every((jnp.abs(gradient) <= response) & (response < jnp.inf) | (gradient == 0)),
        )
        record = old.record.after(point.value, steepest, moved, report.accept | report.failed)
        hopeless, spent = report.exhausted | (record.idle > _PATIENCE), steps >= max_steps
        if tol is None:
            converged = old.probing & stationary | (steepest == 0)
            converged &= ~report.saddle | old.hopeless
            negligible = report.accept & (report.reach <= epsilon(x.dtype) ** _PROBE)
            probing = ~old.probing & (negligible | report.failed | hopeless | spent)
            hopeless = jnp.where(old.probing, old.hopeless, hopeless)
        else:
            converged, probing = (steepest <= tol) & (~report.saddle | hopeless), old.probing
        broken = ~jnp.isfinite(point.value) | ~jnp.isfinite(steepest) | is_bad(moved, tol)
        status = first_status(
            (broken, Status.NOT_FINITE),
            (converged, Status.CONVERGED),
            (hopeless & ~probing, Status.STALLED),
            (spent & ~probing, Status.MAX_STEPS),
        )
        status = jnp.where(running, status, old.status)
        return _State(point, inner, record, steps, probing, hopeless, status)

    no, zero, worst = jnp.asarray(False), jnp.int32(0), jnp.asarray(jnp.inf, x0.dtype)
    # The first pass replaces this point, so any array at hand stands in for its gradient.
    point, record = Point(x0, worst, task.typical), _Record(worst, worst, zero)
    start = _State(point, stepper.init(task, x0), record, zero, no, no, first_status())
    last = lockstep(advance, start, lambda state: state.status == RUNNING, _ENDLESS)
    return last.point, last.status, last.steps


def _probe(task: Task, point: Point, last: Bool[Array, ""]) -> Float[Array, " n"]:
    """A point just downhill, by uneven amounts, so that their effects do not cancel."""
    eps, x = epsilon(point.x.dtype), point.x
    distance = jnp.where(last, eps**_LAST_PROBE * (jnp.abs(x) + 1), eps**_PROBE * task.size(x))
    probe = x - jnp.sign(point.gradient) * irregular(x) * (_LEVER * distance)
    return probe if task.box is None else task.box.clip(probe)
