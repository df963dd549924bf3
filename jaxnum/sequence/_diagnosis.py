"""What can be wrong with a model's equations, and how to say so."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxnum._core import JaxnumWarning, epsilon, warn

_INVOLVED = 1e-6  # an equation with this share of the null space takes part in the redundancy
_DIED_OUT = 1e-5  # the effect of one end of the horizon on the other, if the winding is to be sure
_UNSTABLE = (
    "The model is not determinate as it stands: cut off at the horizon, it is singular or its "
    "solution explodes. One variable may explode while another is indeterminate. If the one is "
    "meant to pin down the other, as in the fiscal theory of the price level, replace the last "
    "date of a forward-looking equation with a terminal condition."
)


def steady_tolerance(dtype: Any) -> float:
    """The residual that a steady state may leave by default, in units of its equation."""
    return epsilon(dtype) ** (1 / 3)


def negligible_pivot(dtype: Any) -> float:
    """Walras' law holds only as exactly as the steady state does, and never beyond rounding."""
    return max(steady_tolerance(np.float64), epsilon(dtype) ** 0.5)


class Diagnosis(NamedTuple):
    """The facts about equations at their steady state.

    Attributes:
        equations: Their names, as keys.
        unknowns: Their names, as keys.
        residuals: At the steady state.
        units: The size of each equation's terms.
        jacobian: In the unknowns, scaled to entries of about one at most.
        finite: Where the Jacobian's rows are finite. Its other entries are set to zero.
        singular: Whether most of an equation's worth of pivots vanish. They do if an equation is
            redundant, but also for some indeterminate models, such as an interest rate peg.
        invertible: Whether no pivot vanishes.
        explosive: Whether the equations, cut off at the horizon, have solutions that explode.
        winding: The winding number of the Jacobian's symbol.
    """

    equations: dict[str, None]
    unknowns: dict[str, None]
    residuals: Float[Array, "equation t"]
    units: Float[Array, " equation"]
    jacobian: Float[Array, "equation t unknown t"]
    finite: Bool[Array, "equation t"]
    singular: Bool[Array, ""]
    invertible: Bool[Array, ""]
    explosive: Bool[Array, ""]
    winding: Int[Array, ""]

    @property
    def determinate(self) -> Bool[Array, ""]:
        """Whether there is exactly one bounded solution, and the horizon leads to it."""
        sound = self.invertible & ~self.explosive | ~self.finite.all()
        return ~self.singular & sound & (self.winding == 0)

    @property
    def usable(self) -> Bool[Array, ""]:
        """Whether the Jacobian has an inverse."""
        return self.invertible & self.finite.all()

    def unsolved(self, tol: Array | float) -> Bool[Array, "equation t"]:
        """Where the steady state leaves a residual."""
        return ~(jnp.abs(self.residuals) <= tol * self.units[:, None])


def report(diagnosis: Diagnosis, unsolved: Bool[Array, "equation t"], first_date: int = 0) -> None:
    """Raise for a wrong steady state or a redundant equation, and warn of indeterminacy.

    Slopes need to be finite only from `first_date` on.
    """
    facts, unsolved = jax.device_get((diagnosis, unsolved))
    if unsolved.any():
        raise ValueError(_describe_residuals(facts, unsolved))
    _check_finite(facts, first_date)
    if facts.singular:
        _check_independent(facts)
    if not facts.determinate:
        verdict = _describe_winding(facts) if facts.winding else _UNSTABLE
        warn(verdict + _describe_last_date(facts), JaxnumWarning)


def _describe_winding(facts: Diagnosis) -> str:
    verdict = (
        "not determinate: it has no bounded solution, since some variable explodes"
        if facts.winding > 0
        else "indeterminate: it has many bounded solutions, as under a passive Taylor rule"
    )
    # Two dates at each end, since a terminal condition may have taken the place of the last.
    corners = np.abs([facts.jacobian[:, :2, :, -2:], facts.jacobian[:, -2:, :, :2]])
    doubt = (
        " Or else the horizon is too short to tell, since its first and last dates still affect "
        "each other. Try a longer one."
    ) * bool(corners.max() > _DIED_OUT)
    return f"The model is {verdict} (the winding number is {facts.winding}).{doubt}"


def _describe_last_date(facts: Diagnosis) -> str:
    enters = facts.jacobian[..., -1].any((0, 1))
    return "".join(
        f" The last date of {name!r} enters no equation, as when only its lag does. Make that lag "
        "the unknown, or replace the last date of an equation with a terminal condition."
        for name, found in zip(facts.unknowns, enters, strict=True)
        if not found
    )


def _describe_residuals(facts: Diagnosis, unsolved: Array) -> str:
    faults = []
    for name, path, wrong in zip(facts.equations, facts.residuals, unsolved, strict=True):
        if wrong.any():
            date = np.argmax(np.where(wrong, np.abs(path), 0))
            faults.append(f"{name!r} has a residual of {path[date]:.3g} at date {date}")
    return (
        f"steady does not solve the equations: {', and '.join(faults)}. Check it, the steady "
        "values given to lag and lead, and the inputs at which any households were solved"
    )


def _check_finite(facts: Diagnosis, first_date: int) -> None:
    for name, finite in zip(facts.equations, facts.finite, strict=True):
        if not finite[first_date:].all():
            raise ValueError(f"the equation {name!r} has no finite derivative at the steady state")


def _check_independent(facts: Diagnosis) -> None:
    """A redundant equation costs a rank at every date, and indeterminacy only a few in all."""
    n, horizon = facts.residuals.shape
    left, values, right = np.linalg.svd(facts.jacobian.reshape(n * horizon, n * horizon))
    null = values <= negligible_pivot(values.dtype) * max(values[0], 1)
    if null.sum() <= horizon // 2:
        return

    def involved(names: dict[str, None], vectors: np.ndarray) -> list[str]:
        shares = np.sum(vectors[:, null].reshape(n, -1) ** 2, axis=1) / null.sum()
        return [name for name, share in zip(names, shares, strict=True) if share > _INVOLVED]

    raise ValueError(
        f"an equation among {involved(facts.equations, left)} is redundant: it holds whenever the "
        "others do, as by Walras' law, so the equations do not pin down the unknowns "
        f"{involved(facts.unknowns, right.T)}. Replace it with an independent condition"
    )
