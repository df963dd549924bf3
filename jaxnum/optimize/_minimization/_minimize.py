"""Minimization with any Optax optimizer, in a box, with implicit derivatives."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import optax
from jaxtyping import Array

from jaxnum._core import (
    ScalarLike,
    Status,
    as_args,
    callback_kernel,
    chunked,
    implicit,
    select,
    warn_if_unconverged,
)
from jaxnum.optimize._arguments import as_optimizer, as_start, as_step_limit, as_tolerance
from jaxnum.optimize._bounds import as_bounds, as_box, optimality
from jaxnum.optimize._minimization._driver import drive
from jaxnum.optimize._minimization._steppers import DescentStepper, OptaxStepper, Stepper, Task
from jaxnum.optimize._optimizers._descent import Point, typical_size
from jaxnum.optimize._optimizers._quasi_newton import bfgs
from jaxnum.optimize._optimizers._simulated_annealing import Annealing
from jaxnum.optimize._optimizers._transformation import DescentTransformation
from jaxnum.optimize._problem import Problem, hessian_solver, scalar_problem
from jaxnum.optimize._solution import Solution

_MAX_STEPS = 10_000
_CHUNK = 1024  # members of a batch that run together on a CPU; a slow one delays only these
_REFINING = 10  # under a step limit, annealing leaves one step in so many for refining its result


def minimize(
    fn: Callable[..., Any],
    x0: Any,
    optimizer: optax.GradientTransformation | None = None,
    *,
    args: tuple = (),
    bounds: tuple[Any, Any] | None = None,
    tol: ScalarLike | None = None,
    max_steps: int | None = None,
) -> Solution:
    """Find a local minimum of fn(x, *args).

    It retreats from points where `fn` or its gradient is NaN or infinite. Only the gradient decides
    convergence, never the objective's level or a short step. Derivatives of the solution come from
    ∇fn(x) = 0, and an unknown that a bound holds follows the bound.

    Args:
        fn: Returns a scalar.
        x0: The start, any pytree. It is moved inside the bounds.
        optimizer: Any Optax optimizer, `bfgs()` by default.
        args: Further arguments of `fn`.
        bounds: A pair (lower, upper), each None, a number or a pytree like `x0` that may hold
            None. `fn` is never evaluated outside them.
        tol: Stop once no entry of the gradient is larger than this, except against a bound. The
            default has no units: the gradient is no larger than a change in the last two digits
            of x would make it. Adam and its kin seldom get so far, so give them a `tol`.
        max_steps: The most steps to take, 10,000 by default, beyond any schedule of annealing.

    Returns:
        A `Solution` whose `value` is the minimum.

    Examples:
        >>> from jaxnum.optimize import minimize
        >>> loss = lambda p: (p["a"] - 1) ** 2 + (p["b"] - p["a"]) ** 2
        >>> solution = minimize(loss, {"a": 0.0, "b": 0.0}, bounds=(None, {"a": None, "b": 0.5}))
        >>> round(float(solution.x["a"]), 4), float(solution.x["b"])
        (0.75, 0.5)
    """
    args = as_args(args)
    x0 = as_start(x0, args)
    optimizer = bfgs() if optimizer is None else as_optimizer(optimizer)
    owner = _owner(optimizer)
    limit = as_step_limit(
        max_steps, _MAX_STEPS + (owner.steps if isinstance(owner, Annealing) else 0)
    )
    solution = _minimize(
        fn, x0, optimizer, args, as_bounds(bounds, x0), as_tolerance(tol, x0), limit
    )
    warn_if_unconverged("minimize", solution)
    return solution


@callback_kernel
def _minimize(
    fn: Callable,
    x0: Any,
    optimizer: Any,
    args: tuple,
    bounds: Any,
    tol: Array | None,
    max_steps: Array,
) -> Solution:
    problem, box = scalar_problem(fn, x0, args), as_box(bounds)

    def solve() -> tuple[Array, Array, tuple]:
        start = problem.start if box is None else box.clip(problem.start)
        task = Task(lambda x: problem.fn(x)[0], box, typical_size(start))
        if isinstance(owner := _owner(optimizer), Annealing):
            point, status, steps = _anneal(
                owner, _stepper(bfgs(), problem), task, start, tol, max_steps
            )
        else:
            point, status, steps = drive(_stepper(optimizer, problem), task, start, tol, max_steps)
        return point.x, status == Status.CONVERGED, (point.value[None], status, steps)

    condition = eqx.Partial(optimality, problem.fn, box)
    x, _, (value, status, steps) = implicit(chunked(solve, _CHUNK), condition, hessian_solver)
    return problem.solution(x, value, status, steps)


def _owner(optimizer: Any) -> Any:
    """The module behind one of our optimizers, which can do more than Optax's interface allows."""
    return getattr(optimizer.update, "__self__", None)


def _stepper(optimizer: Any, problem: Problem) -> Stepper:
    if isinstance(owner := _owner(optimizer), DescentTransformation):
        return DescentStepper(owner.descent)
    return OptaxStepper(optax.with_extra_args_support(optimizer), problem.arrays)


def _anneal(
    annealing: Annealing,
    refiner: Stepper,
    task: Task,
    start: Array,
    tol: Array | None,
    max_steps: Array,
) -> tuple[Point, Array, Array]:
    """Run the schedule, then descend from the best point seen."""
    proposals = jnp.minimum(annealing.steps, max_steps - max_steps // _REFINING)
    walk = annealing.run(task.objective, start, task.box, proposals)
    point, status, steps = drive(refiner, task, walk.best, tol, max_steps - proposals)
    # Where the gradient is no use, the best point stands, though not as a proven minimum.
    stands = (status != Status.CONVERGED) & jnp.isfinite(walk.lowest + walk.best.sum())
    stands &= (status == Status.NOT_FINITE) | (point.value > walk.lowest)
    unrefined = Point(walk.best, walk.lowest, point.gradient), jnp.int32(Status.STALLED)
    return *select(stands, unrefined, (point, status)), proposals + steps
