"""Systems of nonlinear equations, by Newton's method in a dogleg trust region."""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxnum._core import (
    ScalarLike,
    Status,
    as_args,
    callback_kernel,
    check_elements,
    epsilon,
    implicit,
    iterate,
    nonzero,
    select,
    solve_once,
    warn_if_unconverged,
)
from jaxnum._core._compiler import at_once, every, norm, peak, total
from jaxnum.optimize._arguments import as_start, as_step_limit, as_tolerance, count_unknowns
from jaxnum.optimize._problem import Problem
from jaxnum.optimize._solution import Solution
from jaxnum.optimize._status import RUNNING, final_status, first_status, is_bad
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
    unchanged,
)

_MAX_STEPS = 200  # enough for a fourfold root, whose error shrinks by only a quarter a step
_CONTRACTION = 0.95  # Newton's steps shrink at least this fast near a root of multiplicity 20


def root(
    fn: Callable[..., Any],
    x0: Any,
    *,
    args: tuple = (),
    tol: ScalarLike | None = None,
    max_steps: int | None = None,
) -> Solution:
    """Solve fn(x, *args) = 0, with as many equations as unknowns.

    Takes Newton's step, x - J⁻¹ fn(x), where that makes progress, and otherwise a shorter one on
    Powell's dogleg path. It retreats from points where `fn` or its Jacobian is NaN or infinite,
    and it scales the equations and the unknowns itself. Derivatives of the solution come from the
    implicit function theorem.

    Args:
        fn: Returns the residuals, as any pytree.
        x0: The start, any pytree.
        args: Further arguments of `fn`.
        tol: Stop once each residual, and the relative error of each unknown, is below this. It
            stops in any case when only rounding error is left, which is the default.
        max_steps: The most trial points to evaluate, 200 by default.

    Returns:
        A `Solution` whose `value` holds the residuals.

    Examples:
        >>> from jaxnum.optimize import root
        >>> round(float(root(lambda x, t: x**2 - t, 1.0, args=(2.0,)).x), 5)
        1.41421

    References:
        Powell (1970), "A hybrid method for nonlinear equations". Deuflhard (2004), *Newton Methods
        for Nonlinear Problems*, for the test that accepts a full step.
    """
    args = as_args(args)
    x0 = as_start(x0, args)
    n = count_unknowns(x0)
    check_elements(f"the Jacobian of {n} unknowns", n, n)
    solution = _root(fn, x0, args, as_tolerance(tol, x0), as_step_limit(max_steps, _MAX_STEPS))
    warn_if_unconverged("root", solution)
    return solution


@callback_kernel
def _root(fn: Callable, x0: Any, args: tuple, tol: Array | None, max_steps: Array) -> Solution:
    problem = Problem(fn, x0, args)
    if problem.size != len(problem.start):
        raise ValueError(
            f"fn must return one residual for each of the {len(problem.start)} unknowns, got "
            f"{problem.size}; use least_squares when the counts differ"
        )

    def solve() -> tuple[Array, Array, tuple]:
        state, passes = iterate(
            lambda state: _advance(state, linearize(problem.fn, state.trial), tol),
            _initial(problem.start),
            lambda state: state.status != RUNNING,
            max_steps + 1,
        )
        status = final_status(state.status)
        return state.point.x, status == Status.CONVERGED, (state.point.residual, status, passes - 1)

    x, _, (residual, status, steps) = implicit(solve, eqx.Partial(problem.fn))
    return problem.solution(x, residual, status, steps)


class _State(NamedTuple):
    point: Linearization  # the best so far
    newton: Float[Array, " n"]  # Newton's step from it
    sizes: Float[Array, " n"]  # of each equation's terms; dividing by them removes all units
    scale: Float[Array, " n"]  # of the unknowns
    extent: Float[Array, " n"]  # the largest size that each unknown has had
    radius: Float[Array, ""]
    trial: Float[Array, " n"]
    full: Bool[Array, ""]  # whether the trial is Newton's whole step
    first: Bool[Array, ""]
    status: Int[Array, ""]


def _initial(x: Float[Array, " n"]) -> _State:
    zeros, radius, yes = jnp.zeros_like(x), jnp.asarray(jnp.inf, x.dtype), jnp.asarray(True)
    point = blank(x, len(x))
    return _State(point, zeros, zeros, zeros + 1, jnp.abs(x), radius, x, yes, yes, first_status())


class _Verdict(NamedTuple):
    """What a trial point shows."""

    newton: Float[Array, " n"]
    sizes: Float[Array, " n"]
    columns: Float[Array, " n"]
    ratio: Float[Array, ""]  # of the actual decrease in the squared residuals to the predicted one
    finite: Bool[Array, ""]
    flat: Bool[Array, ""]  # a plateau, such as underflow leaves, from which no step leads on
    regular: Bool[Array, ""]  # no pole: beside one Newton's steps are short too, but they grow
    at_noise: Bool[Array, ""]  # the residuals are rounding error


def _judge(old: _State, trial: Linearization) -> _Verdict:
    x, residual, jacobian = trial
    eps = epsilon(x.dtype)
    change, terms, slack, steepest, drift = at_once(
        total(old.point.jacobian * (x - old.point.x)),
        total(jnp.abs(jacobian) * nonzero(old.extent)),
        total(jnp.abs(jacobian) * (jnp.abs(x) + 1)),
        peak(jacobian / old.scale),
        peak((jacobian - old.point.jacobian) / old.scale),
        axis=1,
    )
    sizes = nonzero(jnp.maximum(old.sizes, jnp.abs(residual) + terms))
    (columns,) = at_once(peak(jacobian / sizes[:, None]))
    # A shift as small as rounding error gives a singular matrix a step, along its blind direction.
    matrix = jacobian / sizes[:, None] / nonzero(columns) + eps * jnp.eye(len(x), dtype=x.dtype)
    steps = solve_once(matrix, -jnp.stack([residual, old.point.residual], 1) / sizes[:, None])

    before, after, model, moved, miss, remaining, undone, previous, finite, flat, steady, small = (
        at_once(
            norm(old.point.residual / old.sizes),
            norm(residual / old.sizes),
            norm((old.point.residual + change) / old.sizes),
            peak(change / old.sizes),
            peak((residual - old.point.residual - change) / old.sizes),
            peak(steps[:, 0]),
            peak(steps[:, 1]),
            peak(old.newton * nonzero(columns)),
            every(jnp.isfinite(residual) & jnp.isfinite(slack)),
            every(slack == 0),
            unchanged(drift, steepest),
            every(jnp.abs(residual) <= eps**0.5 * slack),
        )
    )
    ratio = (1 - (after / before) ** 2) / jnp.maximum(1 - (model / before) ** 2, eps)
    # Measured through the Jacobian, progress does not depend on how the equations are weighted.
    ratio = jnp.where(old.full & (remaining <= undone / 2), 1, ratio)
    ratio = jnp.where(old.first, 1, jnp.where(finite & ~flat, ratio, 0))
    regular = steady | (ratio > ACCEPTABLE) & (remaining <= _CONTRACTION * previous)
    at_noise = ~old.first & finite & steady & small & (miss >= POOR * moved)
    newton = steps[:, 0] / nonzero(columns)
    return _Verdict(newton, sizes, columns, ratio, finite, flat, regular & ~old.first, at_noise)


def _advance(old: _State, trial: Linearization, tol: Array | None) -> _State:
    """Judge the trial point, and choose the next."""
    verdict = _judge(old, trial)
    accept = verdict.ratio > ACCEPTABLE
    point, newton, sizes = select(
        accept, (trial, verdict.newton, verdict.sizes), (old.point, old.newton, old.sizes)
    )
    x, residual, jacobian = point
    scale = next_scale(old.scale, verdict.columns, accept, old.full)
    extent = jnp.maximum(old.extent, jnp.abs(x))

    slopes = jacobian / sizes[:, None] / scale
    (gradient,) = at_once(total(slopes * (residual / sizes)[:, None]))
    (response,) = at_once(total(slopes * gradient), axis=1)
    length, size, largest, settled, stuck, absorbed, *norms = at_once(
        norm(scale * (trial.x - old.point.x)),
        peak(scale * x),
        peak(residual),
        negligible(newton, x, extent, tol),
        negligible(trial.x - old.point.x, x, extent),
        every(x + newton == x),
        *map(norm, (residual / sizes, gradient, response, scale * newton)),
    )
    radius = next_radius(old.radius, verdict.ratio, length, size)
    downhill, onward, full = _dogleg(radius, *norms)
    step = jnp.where(onward == 0, 0, onward * newton) - downhill * gradient / scale
    ahead = jnp.where(absorbed, neighbour(x, newton), x + step)

    settled &= verdict.regular & (True if tol is None else largest <= tol)
    status = first_status(
        (old.first & ~(verdict.finite | (largest == 0)) | is_bad(size, tol), Status.NOT_FINITE),
        ((largest == 0) | settled | verdict.at_noise, Status.CONVERGED),
        (stuck & ~accept | old.first & verdict.flat | ~(radius > 0), Status.STALLED),
    )
    return _State(
        point, newton, sizes, scale, extent, radius, ahead, full, jnp.asarray(False), status
    )


def _dogleg(
    radius: Array, residual: Array, gradient: Array, response: Array, newton: Array
) -> tuple[Float[Array, ""], Float[Array, ""], Bool[Array, ""]]:
    """Where the path to the Cauchy point and on to Newton's leaves the region.

    Takes the norms of r, of g = Jᵀr, of Jg and of Newton's step. Returns the multiples of -g and of
    Newton's step that make up the step, and whether it is all of Newton's.
    """
    gradient = nonzero(gradient)
    cauchy = jnp.minimum(gradient * (gradient / nonzero(response)) ** 2, radius)
    # In units of Newton's step, whose product with -g is ‖r‖².
    near, far = cauchy / newton, radius / newton
    overlap = near * jnp.minimum(residual / gradient * residual / newton, 1)
    along, room = overlap - near**2, far**2 - near**2
    share = room / (along + jnp.sqrt(along**2 + (1 - 2 * overlap + near**2) * room))
    full = jnp.isfinite(newton) & (newton <= radius)
    share = jnp.where(full, 1, jnp.where(share > 0, share, 0))
    return jnp.where(full, 0, (1 - share) * cauchy / gradient), share, full
