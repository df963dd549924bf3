"""Equilibrium to first order in the shocks."""

from collections.abc import Iterable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxnum._core import (
    Result,
    ScalarLike,
    as_args,
    as_scalars,
    callback_kernel,
    check_size,
    differentiable_if,
    float_dtype,
    is_traced,
    nan_unless,
    require_positive,
)
from jaxnum.sequence._diagnosis import Diagnosis, report, steady_tolerance
from jaxnum.sequence._equations import SHORTEST_HORIZON, Equations, checked_steady, expand, flat
from jaxnum.sequence._households import check_households


class Linearization(Result):
    """How an equilibrium responds to small shocks.

    Attributes:
        jacobian: `[unknown or output][shock]`, by date of the effect and date of the cause. Times
            a shock's deviations from its steady value, foreseen from date 0, it gives theirs.
        determinate: Whether there is exactly one bounded solution, and the equations cut off at
            the horizon lead to it. If not, `jacobian` solves only those, may be NaN, and has NaN
            derivatives.
    """

    jacobian: dict[str, dict[str, Float[Array, "t t"]]]
    determinate: Bool[Array, ""]


def linearize(
    equations: Equations,
    steady: Mapping[str, ScalarLike],
    shocks: Iterable[str],
    horizon: int,
    *,
    args: tuple[Any, ...] = (),
    tol: ScalarLike | None = None,
) -> Linearization:
    """Solve H(unknowns, shocks) = 0 to first order: d unknowns = -H_u⁻¹ H_z d shocks.

    The method is that of Auclert, Bardóczy, Rognlie and Straub (2021). A plain call warns if the
    model is not determinate.

    Args:
        equations: `equations(x, *args)` returns the residuals and the outputs. These and x are
            dicts of paths in levels, and x holds the unknowns and the shocks.
        steady: The steady value of each entry of x. Those that are not shocks are the unknowns.
        shocks: The names of the shocks.
        horizon: The number of dates. The economy is at its steady state after the last.
        args: Further arguments. A `dynamic.SteadyState` answers `respond` through its Jacobians.
        tol: The residual that `steady` may leave, relative to the terms of its equation. The
            default is 6e-6 in float64 and 5e-3 in float32.

    Examples:
        >>> from jaxnum.sequence import lead
        >>> def price(x):
        ...     return {"arbitrage": x["p"] - x["d"] - 0.5 * lead(x["p"], 2.0)}, {}
        >>> linear = linearize(price, {"p": 2.0, "d": 1.0}, ["d"], 4)
        >>> linear.jacobian["p"]["d"][0].tolist(), bool(linear.determinate)
        ([1.0, 0.5, 0.25, 0.125], True)
    """
    horizon, args = check_size("horizon", horizon, SHORTEST_HORIZON), as_args(args)
    names = (shocks,) if isinstance(shocks, str) else tuple(dict.fromkeys(shocks))
    dtype = float_dtype(steady, args)
    values = checked_steady(steady, names, horizon, dtype)
    (tol,) = as_scalars(dtype, tol=steady_tolerance(dtype) if tol is None else tol)
    check_households(args)
    tol = require_positive("tol", tol)
    result, diagnosis, unsolved = _linearize(equations, values, names, horizon, args, tol)
    if not is_traced(diagnosis, unsolved):
        report(diagnosis, unsolved)
    return result


@callback_kernel
def _linearize(
    equations: Equations,
    steady: dict[str, Array],
    shocks: tuple[str, ...],
    horizon: int,
    args: tuple,
    tol: Array,
) -> tuple[Linearization, Diagnosis, Bool[Array, "equation t"]]:
    model = expand(equations, steady, shocks, flat(steady, horizon), args)
    diagnosis, dates = model.diagnosis, jnp.eye(horizon, dtype=tol.dtype)
    derivative = jax.vmap(model.derivative, in_axes=-1, out_axes=-1)

    jacobian = {name: {} for name in (*diagnosis.unknowns, *model.outputs)}
    for shock in shocks:
        moves = -model.system.unscaled(model.system.error(derivative({shock: dates})[0]), horizon)
        unknowns = dict(zip(diagnosis.unknowns, moves, strict=True))
        for name, block in (unknowns | derivative(unknowns | {shock: dates})[1]).items():
            jacobian[name][shock] = block

    unsolved = diagnosis.unsolved(tol)
    valid = ~unsolved.any() & ~diagnosis.singular & diagnosis.finite.all()
    determinate = valid & diagnosis.determinate
    jacobian = differentiable_if(determinate, nan_unless(valid, jacobian))
    return Linearization(jacobian, determinate), diagnosis, unsolved
