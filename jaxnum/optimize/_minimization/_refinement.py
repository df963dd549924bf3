"""Whether the point where an optimizer stopped is a minimum, and Newton steps until it is.

A small gradient proves nothing, since it has units, and neither does a short step, since an
optimizer can be blind to a valley. So a survey measures the curvature there.
"""

from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxnum._core import RUNNING, Status, epsilon, first_status, select
from jaxnum.optimize._minimization import _survey
from jaxnum.optimize._minimization._steppers import Task
from jaxnum.optimize._minimization._survey import Findings, Site, Survey
from jaxnum.optimize._optimizers._descent import Point, along, held_unknowns, line_along, read
from jaxnum.optimize._optimizers._line_search import LOOSE, Line, Search, Wolfe
from jaxnum.optimize._stopping import step_is_negligible

_RULE = Wolfe(LOOSE)
_EVALUATIONS = 16  # allowed for each of `max_steps`, since a Newton step costs a whole survey


class Run(NamedTuple):
    """How far a minimization has come."""

    point: Point
    steps: Int[Array, ""]
    status: Int[Array, ""]
    extent: Float[Array, " n"]  # the largest size that each unknown has had
    first_value: Float[Array, ""]

    def moved_to(self, point: Point, accept: Bool[Array, ""]) -> "Run":
        """The run after a step, if it is accepted."""
        point = select(accept, point, self.point)
        extent = jnp.maximum(self.extent, jnp.abs(point.x))
        return self._replace(point=point, steps=self.steps + accept, extent=extent)

    def zero_scale(self) -> Float[Array, " n"]:
        """What an unknown counts as zero beside. The cap keeps a far start from loosening that."""
        return jnp.minimum(self.extent, 1)


class Refinement(NamedTuple):
    """A survey, or the line search along the step that it found."""

    survey: Survey
    line: Line
    search: Search
    close: Bool[Array, ""]  # probes start from the unknowns' present sizes, not their extents
    decrement: Float[Array, ""]  # Newton's, gᵀH⁻¹g, at the last survey
    evaluations: Int[Array, ""]


def is_minimum(found: Findings, run: Run, task: Task) -> Bool[Array, ""]:
    """Whether the objective rises or stays level in every direction, and not just at infinity."""
    growth = epsilon(task.start.dtype) ** -0.25
    ran_away = jnp.any((task.start != 0) & (jnp.abs(run.point.x) > growth * jnp.abs(task.start)))
    return found.enclosed & found.curved & (found.quadratic | ~ran_away)


def gain_is_invisible(decrement: Array, run: Run) -> Bool[Array, ""]:
    """Whether Newton's step would change the objective by less than its rounding error."""
    return decrement <= epsilon(decrement.dtype) * _magnitude(run)


def _magnitude(run: Run) -> Float[Array, ""]:
    """The size of the objective. One whose minimum is zero borrows from its fall."""
    value = run.point.value
    return jnp.abs(value) + epsilon(value.dtype) ** 0.5 * jnp.abs(run.first_value - value)


def init(task: Task) -> Refinement:
    """A state whose first pass only starts a survey."""
    line, no = Line.blank(task.start, task.box is not None), jnp.asarray(False)
    survey, unknown = _survey.blank(task.start), line.slope + jnp.inf
    return Refinement(survey, line, _RULE.start(line), no, unknown, jnp.int32(0))


def propose(task: Task, state: Refinement, run: Run) -> Float[Array, " n"]:
    """The next point to evaluate."""
    ahead = along(run.point.x, state.line, state.search.length, task.box)
    probe = _survey.next_probe(state.survey, _site(task, run, state.close))
    return jnp.where(state.survey.complete, ahead, probe)


def advance(
    task: Task, state: Refinement, run: Run, trial: Point, max_steps: Array, constrained: Array
) -> tuple[Refinement, Run]:
    """Take in a probe or a trial step. The point of a `constrained` optimizer is only judged."""
    eps, site = epsilon(trial.x.dtype), _site(task, run, state.close)
    starting, searching = state.evaluations == 0, state.survey.complete
    surveying = ~starting & ~searching

    reading = read(run.point, trial, state.line, state.search.length, task.box)
    search, accept, failed = _RULE.judge(state.search, state.line, *reading)
    accept, failed = searching & accept, searching & failed

    survey, turn = _survey.record(state.survey, site, trial)
    survey = select(surveying, survey, state.survey)
    found, surveyed = survey.findings, surveying & survey.complete
    # Probes that were too long for an unknown find no one curvature, so repeat them from closer.
    repeat = surveying & ~found.quadratic & ~state.close
    line = line_along(site.point, found.step, site.held, site.size, task.box)
    step = along(run.point.x, line, jnp.ones_like(line.slope), task.box) - run.point.x
    decrement, minimum = -line.slope, is_minimum(found, run, task)

    spent = (run.steps >= max_steps) | (state.evaluations // _EVALUATIONS >= max_steps)
    can_step = ~spent & ~constrained
    negligible = partial(step_is_negligible, step, run.point.x, eps**0.25 * run.zero_scale())
    exact = negligible(eps**0.75)
    accurate = negligible(eps ** (1 / 3)) | gain_is_invisible(decrement, run)
    at_noise_floor = minimum & (decrement > state.decrement / 2)
    # At an exact fit, a step that promises far more than is left has followed noise.
    accurate |= at_noise_floor & site.vanished & (decrement > 16 * jnp.abs(run.point.value))
    stops = surveyed & (exact & minimum | at_noise_floor | ~can_step | ~(line.reach > eps))
    refuted = surveying & ~can_step & ~found.enclosed
    stops = (stops | refuted) & ~repeat | failed
    status = first_status(
        (stops & minimum & accurate, Status.CONVERGED),
        (stops & spent, Status.MAX_STEPS),
        (stops, Status.STALLED),
    )

    running = run.status == RUNNING
    run = select(running, run.moved_to(trial, accept)._replace(status=status), run)
    close = state.close | repeat
    site, anew = _site(task, run, close), starting | accept | repeat
    return Refinement(
        _survey.begin(survey, site, anew, surveying & turn),
        *select(searching, (state.line, search), (line, _RULE.start(line))),
        close,
        jnp.where(accept, decrement, state.decrement),
        state.evaluations + 1,
    ), run


def _site(task: Task, run: Run, close: Bool[Array, ""]) -> Site:
    (x, value, gradient), eps = run.point, epsilon(task.start.dtype)
    held = held_unknowns(run.point, task.box)
    if task.box is not None:
        # With no slope against it, a bound may hold a maximum.
        held &= (gradient != 0) | (task.box.lower == task.box.upper)
    extent = jnp.where(task.start == 0, jnp.maximum(run.extent, 1), run.extent)
    # A tiny unknown may matter, as long as anything is left of the objective.
    vanished = jnp.abs(value) <= eps**1.5 * (run.first_value - value)
    least = jnp.where(vanished, eps**0.35, eps**0.75)
    near = jnp.abs(x) + least * jnp.where(run.extent > 0, run.zero_scale(), eps)
    point = Point(x, value, jnp.where(held, 0, gradient))
    rounding, may_be_idle = eps**0.5 * _magnitude(run), (x == task.start) | held.any()
    return Site(
        point,
        held,
        task.box,
        jnp.where(close, near, extent),
        extent,
        rounding,
        vanished,
        may_be_idle,
    )
