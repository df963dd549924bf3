"""Nonlinear least squares, by the Levenberg-Marquardt method."""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxnum._core import (
    ScalarLike,
    Status,
    as_args,
    callback_kernel,
    check_elements,
    constant,
    epsilon,
    implicit,
    iterate,
    nan_unless,
    nonzero,
    select,
    solve_square,
    warn_if_unconverged,
)
from jaxnum._core._compiler import at_once, every, norm, peak, total
from jaxnum.optimize._arguments import as_start, as_step_limit, as_tolerance, count_unknowns
from jaxnum.optimize._bounds import Box, as_bounds, as_box
from jaxnum.optimize._problem import Problem, known
from jaxnum.optimize._solution import LeastSquaresSolution
from jaxnum.optimize._status import RUNNING, final_status, first_status, is_bad
from jaxnum.optimize._systems._marquardt import marquardt_point, singular_values
from jaxnum.optimize._systems._trust_region import (
    ACCEPTABLE,
    POOR,
    Linearization,
    blank,
    linearize,
    negligible,
    neighbour,
    next_radius,
    next_scale,
    rounding,
    unchanged,
)

_MAX_STEPS = 1000  # convergence is only linear where the residuals stay large


def least_squares(
    fn: Callable[..., Any],
    x0: Any,
    *,
    args: tuple = (),
    bounds: tuple[Any, Any] | None = None,
    tol: ScalarLike | None = None,
    max_steps: int | None = None,
) -> LeastSquaresSolution:
    """Minimize ½ ‖fn(x, *args)‖², with any number of residuals.

    Takes the Gauss-Newton step where that makes progress, and otherwise a damped one. It retreats
    from points where `fn` or its Jacobian J is NaN or infinite, and it scales the unknowns itself.
    Derivatives of the solution come from Jᵀ fn(x) = 0 with the full Hessian, so they are exact
    when residuals remain. Directions that the residuals do not depend on are left alone, by the
    steps and by the derivatives.

    Args:
        fn: Returns the residuals, as any pytree.
        x0: The start, any pytree. It is moved inside the bounds.
        args: Further arguments of `fn`.
        bounds: A pair (lower, upper), each None, a number or a pytree like `x0` that may hold
            None. `fn` is never evaluated outside them.
        tol: Stop once the gradient Jᵀ fn(x), and the relative step in each unknown, are below
            this. It stops in any case when only rounding error is left, which is the default.
        max_steps: The most trial points to evaluate, 1,000 by default.

    Returns:
        A `Solution` whose `value` holds the residuals, with their `jacobian`.

    Examples:
        >>> import jax.numpy as jnp
        >>> from jaxnum.optimize import least_squares
        >>> t, y = jnp.array([1.0, 2.0, 3.0]), jnp.array([0.5, 0.25, 0.125])
        >>> round(float(least_squares(lambda rate: jnp.exp(-rate * t) - y, 0.0).x), 4)
        0.6931

    References:
        Moré (1978), "The Levenberg-Marquardt algorithm: implementation and theory".
    """
    args = as_args(args)
    x0 = as_start(x0, args)
    n = count_unknowns(x0)
    check_elements(f"the Hessian of {n} unknowns", n, n)
    limit = as_step_limit(max_steps, _MAX_STEPS)
    solution = _least_squares(fn, x0, args, as_bounds(bounds, x0), as_tolerance(tol, x0), limit)
    warn_if_unconverged("least_squares", solution)
    return solution


@callback_kernel
def _least_squares(
    fn: Callable, x0: Any, args: tuple, bounds: Any, tol: Array | None, max_steps: Array
) -> LeastSquaresSolution:
    problem, box = Problem(fn, x0, args), as_box(bounds)
    if not problem.size:
        raise ValueError("fn must return at least one residual, got none")
    check_elements(f"the Jacobian of {problem.size} residuals", problem.size, len(problem.start))

    def solve() -> tuple[Array, Array, tuple]:
        start = problem.start if box is None else box.clip(problem.start)
        state, passes = iterate(
            lambda state: _advance(state, linearize(problem.fn, state.trial), box, tol),
            _initial(start, problem.size),
            lambda state: state.status != RUNNING,
            max_steps + 1,
        )
        status = final_status(state.status)
        return state.point.x, status == Status.CONVERGED, (state.point, status, passes - 1)

    x, _, (point, status, steps) = implicit(
        solve,
        eqx.Partial(_optimality, problem.fn, box),
        eqx.Partial(_solve_linearized, problem.fn, box),
    )
    solution = problem.solution(x, point.residual, status, steps)
    jacobian = known(eqx.Partial(_jacobian, problem.fn), x, point.jacobian)
    return LeastSquaresSolution(
        **vars(solution), jacobian=nan_unless(status != Status.NOT_FINITE, jacobian)
    )


def _jacobian(fn: Callable, x: Float[Array, " n"]) -> Float[Array, "m n"]:
    return linearize(fn, x).jacobian


class _State(NamedTuple):
    point: Linearization  # the best so far
    scale: Float[Array, " n"]  # of the unknowns
    extent: Float[Array, " n"]  # the largest size that each unknown has had
    radius: Float[Array, ""]
    trial: Float[Array, " n"]
    full: Bool[Array, ""]  # whether the trial is undamped
    first: Bool[Array, ""]
    status: Int[Array, ""]


def _initial(x: Float[Array, " n"], size: int) -> _State:
    radius, yes = jnp.asarray(jnp.inf, x.dtype), jnp.asarray(True)
    return _State(blank(x, size), jnp.ones_like(x), jnp.abs(x), radius, x, yes, yes, first_status())


def _advance(old: _State, trial: Linearization, box: Box | None, tol: Array | None) -> _State:
    """Judge the trial point, and choose the next."""
    ratio, finite, unexplained, previous, largest = _judge(old.point, trial)
    ratio = jnp.where(old.first, 1, ratio)
    accept = ratio > ACCEPTABLE
    x, residual, jacobian = point = select(accept, trial, old.point)
    (slack,) = at_once(total(jnp.abs(jacobian) * (jnp.abs(x) + 1)), axis=1)
    unit = nonzero(jnp.where(accept, largest, previous))
    products = jacobian * (residual / unit)[:, None]
    columns, drift, gradient, cancelled, terms = at_once(
        peak(trial.jacobian),
        peak(trial.jacobian - old.point.jacobian),
        total(products),
        total(jnp.abs(products)),
        total(jnp.abs(products) + jnp.abs(jacobian) * (slack / unit)[:, None]),
    )
    scale = next_scale(old.scale, columns, accept, old.full)
    extent, last = jnp.maximum(old.extent, jnp.abs(x)), trial.x - old.point.x
    held = jnp.zeros(len(x), bool) if box is None else box.blocks(x, -gradient)
    slope, loose = jnp.where(held, 0, jnp.abs(gradient)), epsilon(x.dtype) ** 0.5
    small = slope <= (loose if tol is None else jnp.maximum(tol, loose)) * terms
    length, size, stuck, steady, stationary, all_small, faded, within = at_once(
        norm(scale * last),
        peak(scale * x),
        negligible(last, x, extent),
        unchanged(drift, columns),
        every(slope <= rounding(x) * cancelled),
        every(small),
        # Where a column of the Jacobian vanishes at the minimum, its earlier size is the measure.
        every(small | (slope <= loose * scale)),
        every(slope * unit <= (jnp.inf if tol is None else tol)),
    )
    radius = next_radius(old.radius, ratio, length, size)
    ahead, full = marquardt_point(point, scale, radius, unit, box, held)

    step = ahead - x
    settled, absorbed, stride, inside = at_once(
        negligible(step, x, extent, tol),
        every(step == 0),
        norm(scale * step),
        every((step == 0) | (True if box is None else ~box.blocks(ahead, step))),
    )
    ahead = jnp.where(absorbed, neighbour(x, -gradient), ahead)
    # The step is short beside a pole too, but there it grows.
    settled &= full & within & ~old.first & (accept & inside & (stride < length) | ~accept & steady)
    at_noise, stuck = ~old.first & steady & unexplained, stuck & ~accept
    status = first_status(
        (old.first & ~finite | is_bad(size, tol), Status.NOT_FINITE),
        (stationary | all_small & (settled | at_noise) | stuck & finite & faded, Status.CONVERGED),
        (stuck | ~jnp.isfinite(stride), Status.STALLED),
    )
    ahead = ahead if box is None else box.clip(ahead)
    return _State(point, scale, extent, radius, ahead, full, jnp.asarray(False), status)


def _judge(old: Linearization, new: Linearization) -> tuple[Array, ...]:
    """Compare a step with the linear model.

    Returns the ratio of the actual decrease in the squared residuals to the predicted one, whether
    the new point is finite, whether the model missed much of the change in the residuals, and the
    largest residual before and after.
    """
    step = new.x - old.x
    change, new_change, steepest = at_once(
        total(old.jacobian * step), total(new.jacobian * step), peak(new.jacobian), axis=1
    )
    unit, moved, miss, largest, sloped = at_once(
        *map(
            peak,
            (old.residual, change, new.residual - old.residual - change, new.residual, steepest),
        )
    )
    before, after, change = old.residual / unit, new.residual / unit, change / unit
    predicted, actual, from_slopes, cost = at_once(
        total(-change * (2 * before + change)),
        total((before - after) * (before + after)),
        total(-before * change - after * new_change / unit),
        total(before**2),
    )
    # Near a minimum the difference is all rounding, while the trapezoid rule on the slopes is not.
    actual = jnp.where(jnp.abs(actual) <= epsilon(unit.dtype) ** 0.5 * cost, from_slopes, actual)
    finite = jnp.isfinite(largest) & jnp.isfinite(sloped)
    # No step leads on from a plateau, so go there only for a perfect fit that is no underflow.
    perfect = (largest == 0) & (unit**2 > 0)
    usable = finite & ((sloped > 0) | perfect) & (predicted > 0)
    return jnp.where(usable, actual / predicted, 0), finite, miss >= POOR * moved, unit, largest


def _optimality(fn: Callable, box: Box | None, x: Float[Array, " n"]) -> Float[Array, " n"]:
    residual, pull_back = jax.vjp(fn, x)
    (gradient,) = pull_back(residual)
    return gradient if box is None else box.optimality(x, gradient)


def _solve_linearized(
    fn: Callable, box: Box | None, condition: Callable, x: Array, rhs: Array
) -> Float[Array, " n"]:
    """Solve with the Hessian in a basis that makes JᵀJ the identity.

    That avoids squaring the condition number of J, and it isolates the flat directions.
    """
    n = len(x)
    point = linearize(*constant((fn, x)))
    held = jnp.zeros(n, bool)
    if box is not None:
        held = box.blocks(point.x, -point.residual @ point.jacobian)
    scale = nonzero(jnp.abs(point.jacobian).max(0))
    square = jnp.pad(
        jnp.where(held, 0, point.jacobian / scale), ((0, max(n - len(point.residual), 0)), (0, 0))
    )
    _, values, directions = singular_values(square)
    basis = jnp.where(held, 0, directions / scale) / nonzero(values)[:, None]

    def curvature(direction: Array) -> Array:
        return jax.jvp(condition, (x,), (direction,))[1]

    probes = basis if box is None else jnp.concatenate([basis, jnp.diag(held).astype(x.dtype)])
    responses = jax.vmap(curvature)(probes) @ basis.T
    hessian, moved = responses[:n], jnp.where(held, rhs, 0)
    reduced = basis @ rhs if box is None else basis @ rhs - moved @ responses[n:]
    live = (values > 0) | (jnp.abs(jnp.diagonal(hessian)) > epsilon(x.dtype) ** 0.5)
    hessian = jnp.where(live & live[:, None], hessian, jnp.eye(n, dtype=x.dtype))
    return moved + solve_square(hessian, jnp.where(live, reduced, 0)) @ basis
