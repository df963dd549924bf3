"""The exact equilibrium after foreseen shocks of any size."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxnum._core import (
    ArrayLike,
    ScalarLike,
    SolverResult,
    Status,
    aligned,
    as_args,
    as_float,
    as_scalars,
    callback_kernel,
    check_shape,
    check_size,
    constant,
    epsilon,
    float_dtype,
    implicit,
    is_traced,
    nan_unless,
    require_finite,
    require_positive,
    solve_matrix_free,
    warn_if_unconverged,
)
from jaxnum.sequence._diagnosis import Diagnosis, report, steady_tolerance
from jaxnum.sequence._equations import (
    SHORTEST_HORIZON,
    Equations,
    Paths,
    System,
    checked_steady,
    evaluate,
    steady_outputs,
)
from jaxnum.sequence._horizon import warn_unless_died_out
from jaxnum.sequence._households import check_households
from jaxnum.sequence._search import is_valid, search, unsolved_at_the_end

_TOLERANCE = 0.6  # as a power of epsilon
_CAUSES = {
    Status.NOT_FINITE: (
        "The equations are NaN or infinite where the search starts. Check the steady state and "
        "the shocks, or pass a guess at which they are finite."
    ),
    Status.OUT_OF_DOMAIN: (
        "Households leave their grid on the way, or some have no feasible choice; or else the "
        "equations are not finite at the solution. Extend the grid, or make the shock smaller."
    ),
    Status.NO_SOLUTION: "The model has no bounded solution, since some variable explodes.",
    Status.NOT_UNIQUE: (
        "The model is indeterminate, lacks a terminal condition, or has a redundant equation."
    ),
}


class Transition(SolverResult):
    """An equilibrium under perfect foresight. `message` gives the status in words.

    Attributes:
        paths: The unknowns and the outputs, in levels. Unless `converged`, they are only where the
            solver stopped, and their derivatives are NaN.
        determinate: Whether the model has exactly one bounded solution near its steady state.
        converged: Whether the paths solve the equations, and the model is determinate.
        status: Why the solver stopped, as the integer of a `jaxnum.Status`. It is `OUT_OF_DOMAIN`
            if households leave their grid on the way.
        steps: The number of times that the equations were evaluated.
    """

    paths: dict[str, Float[Array, " t"]]
    determinate: Bool[Array, ""]
    converged: Bool[Array, ""]
    status: Int[Array, ""]
    steps: Int[Array, ""]

    _messages: ClassVar = _CAUSES


def transition(
    equations: Equations,
    steady: Mapping[str, ScalarLike],
    shocks: Mapping[str, ArrayLike],
    *,
    args: tuple[Any, ...] = (),
    guess: Mapping[str, ArrayLike] | None = None,
    tol: ScalarLike | None = None,
    max_steps: int = 100,
) -> Transition:
    """Solve H(unknowns, shocks) = 0 for the paths of the unknowns, with the shocks foreseen.

    Broyden's method starts from the linear solution and the Jacobian at the steady state. It halves
    a step that fails, and takes a new Jacobian if progress is slow. Derivatives are implicit. A
    plain call warns if it fails, or if a path ends further from the steady state than 1% of its
    peak.

    Args:
        equations: `equations(x, *args)` returns the residuals and the outputs. These and x are
            dicts of paths in levels, and x holds the unknowns and the shocks.
        steady: The value of each entry of x at the steady state where the economy ends. Those that
            are not shocks are the unknowns. To start elsewhere, give `lag` the initial value.
        shocks: The path of each shock, in levels. Their length is the horizon.
        args: Further arguments. Pass each `dynamic.SteadyState` here.
        guess: Paths of some unknowns, to start from in place of the linear solution.
        tol: The residual that a solution may leave, relative to the terms of its equation. The
            default is 4e-10 in float64 and 7e-5 in float32.
        max_steps: The most evaluations of the equations.

    Examples:
        >>> from jaxnum.sequence import lag
        >>> def growth(x):
        ...     return {"saving": x["k"] - x["z"] * lag(x["k"], 1.0) ** 0.5}, {}
        >>> boom = transition(growth, {"k": 1.0, "z": 1.0}, {"z": [16.0] + 19 * [1.0]})
        >>> [round(float(k), 2) for k in boom.paths["k"][:4]]
        [16.0, 4.0, 2.0, 1.41]
    """
    args, max_steps = as_args(args), check_size("max_steps", max_steps)
    dtype = float_dtype(steady, shocks, args)
    shocks, guess = _by_date(shocks=shocks, guess={} if guess is None else guess)
    paths = _checked_paths("shocks", shocks, dtype)
    horizon = _common_length(paths)
    values = checked_steady(steady, paths, horizon, dtype)
    start = _checked_paths("guess", guess, dtype, horizon)
    if strangers := sorted(start.keys() - (values.keys() - paths.keys())):
        raise ValueError(f"guess must hold paths of unknowns only, got {strangers}")
    (tol,) = as_scalars(dtype, tol=epsilon(dtype) ** _TOLERANCE if tol is None else tol)
    check_households(args)
    limits = require_positive("tol", tol), np.int32(max_steps)
    result, ends, diagnosis, unsolved = _transition(equations, values, paths, start, args, *limits)
    if not is_traced(diagnosis, unsolved):
        report(diagnosis, unsolved, first_date=horizon // 2)
        if result.determinate:
            warn_if_unconverged("transition", result)
    if not is_traced(result, ends, paths) and result.converged:
        _warn_if_cut_short(paths | result.paths, ends, steady_tolerance(dtype))
    return result


def _by_date(**dicts: Any) -> list[dict[str, Any]]:
    """The dicts of paths, with the dates of all that are labelled in the first one's order."""
    for kind, given in dicts.items():
        if not isinstance(given, Mapping):
            raise ValueError(f"{kind} must be a dict of paths, got {given!r:.60}")
    named = {f"{kind}[{name!r}]": dicts[kind][name] for kind in dicts for name in dicts[kind]}
    paths = iter(aligned(",".join("t" * len(named)), **named))
    return [{name: next(paths) for name in given} for given in dicts.values()]


def _checked_paths(
    kind: str, given: Mapping[str, ArrayLike], dtype: np.dtype, horizon: int | str = "horizon"
) -> Paths:
    paths = {}
    for name, value in given.items():
        label = f"{kind}[{name!r}]"
        path = as_float(label, value, dtype)
        check_shape(label, path, horizon)
        paths[name] = require_finite(label, path)
    return paths


def _common_length(shocks: Paths) -> int:
    lengths = {name: len(path) for name, path in shocks.items()}
    if len(set(lengths.values())) != 1 or min(lengths.values()) < SHORTEST_HORIZON:
        raise ValueError(
            f"shocks must hold paths of one length, at least {SHORTEST_HORIZON}, got {lengths}"
        )
    return min(lengths.values())


def _warn_if_cut_short(paths: dict, ends: dict, tol: float) -> None:
    paths, ends = jax.device_get((paths, ends))
    warn_unless_died_out(
        {f"The path of {name!r}": paths[name] - end for name, end in ends.items()},
        {f"The path of {name!r}": tol * max(abs(end), 1) for name, end in ends.items()},
        " If the change is permanent, give the new steady state in `steady`, and the old to `lag`.",
    )


@callback_kernel
def _transition(
    equations: Equations,
    steady: dict[str, Array],
    shocks: Paths,
    guess: Paths,
    args: tuple,
    tol: Array,
    max_steps: Any,
) -> tuple[Transition, dict[str, Array], Diagnosis, Bool[Array, "equation t"]]:
    # The search comes before `implicit`, whose linear solves start from its last Jacobian.
    run = partial(search, equations, steady, shocks, guess, args, tol, max_steps)
    found = constant(eqx.filter_closure_convert(run))()
    diagnosis, unsolved = found.diagnosis, unsolved_at_the_end(found.diagnosis, tol)
    flaw = jnp.where(diagnosis.winding > 0, Status.NO_SOLUTION, Status.NOT_UNIQUE)
    status = jnp.where(diagnosis.determinate | unsolved.any(), found.status, flaw).astype(jnp.int32)
    converged, valid = status == Status.CONVERGED, is_valid(diagnosis, tol)

    solution = nan_unless(valid & jnp.isfinite(found.residuals).all(), (found.x, found.outputs))
    exact = partial(evaluate, equations, names=diagnosis.unknowns, shocks=shocks, args=args)
    condition = eqx.Partial(_condition, found.system, eqx.filter_closure_convert(exact, found.x))
    substitute = eqx.Partial(_substitute, found.system)
    (x, outputs), *_ = implicit(lambda: (solution, converged, ()), condition, substitute)
    paths = dict(zip(diagnosis.unknowns, x, strict=True)) | outputs
    determinate = valid & diagnosis.determinate
    result = Transition(
        paths=paths, determinate=determinate, converged=converged, status=status, steps=found.steps
    )
    return result, steady | steady_outputs(equations, steady, shocks, args), diagnosis, unsolved


def _condition(system: System, exact: Callable, solution: tuple[Array, Paths]) -> Any:
    """Zero at the solution, with a Jacobian in x near the identity.

    The outputs count as part of the solution, which saves evaluating the equations once more.
    """
    residuals, outputs = exact(solution[0])
    return system.error(residuals), jax.tree.map(jnp.subtract, solution[1], outputs)


def _substitute(system: System, condition: Callable, solution: tuple, rhs: Any) -> Any:
    """Solve the linearized condition for the unknowns by GMRES, and then for the outputs."""
    x, outputs = solution
    _, product = jax.linearize(lambda x: condition((x, outputs)), x)
    unscaled = partial(system.unscaled, horizon=x.shape[1])
    if x.size:
        x = unscaled(solve_matrix_free(lambda v: product(unscaled(v))[0], rhs[0]))
    return x, jax.tree.map(jnp.subtract, rhs[1], product(x)[1])
