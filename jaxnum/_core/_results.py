"""What results share: a short `repr`, a solver's status, and warnings."""

import dataclasses
import enum
import os
import sys
import warnings
from typing import Any, ClassVar

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Bool, Int

from jaxnum._core._arrays import is_traced

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep
_SHOWN_ENTRIES = 7  # longer arrays appear in a repr by their shape alone


class JaxnumWarning(RuntimeWarning):
    """The base of every warning that jaxnum gives."""


class ConvergenceWarning(JaxnumWarning):
    """A solver stopped without a solution."""


class MomentWarning(JaxnumWarning):
    """Some of the moments asked for could not be matched."""


class IdentificationWarning(JaxnumWarning):
    """The targets of a calibration do not pin down some of its parameters."""


class Status(enum.IntEnum):
    """Why a solver stopped. A result's integer `status` equals one of these.

    Examples:
        >>> import jaxnum
        >>> jaxnum.Status(0).name, jaxnum.Status(0).message
        ('CONVERGED', 'Converged.')
    """

    CONVERGED = 0
    MAX_STEPS = 1
    NOT_FINITE = 2
    STALLED = 3
    NO_BRACKET = 4
    OUT_OF_DOMAIN = 5
    NO_SOLUTION = 6
    INFEASIBLE = 7
    NOT_MONOTONE = 8
    NOT_UNIQUE = 9

    @property
    def message(self) -> str:
        """What happened, and what to try next."""
        return _MESSAGES[self]


_MESSAGES = {
    Status.CONVERGED: "Converged.",
    Status.MAX_STEPS: "The step limit was reached. Raise max_steps, or start nearer the solution.",
    Status.NOT_FINITE: (
        "The function or its derivative is NaN or infinite. Check the parameters, and start "
        "where the function is defined."
    ),
    Status.STALLED: (
        "No step makes progress, yet this is no solution. Try another start, rescale the "
        "problem, loosen tol or use float64."
    ),
    Status.NO_BRACKET: "The function has the same sign at both ends. Widen the interval.",
    Status.OUT_OF_DOMAIN: "The solution leaves the domain that it is solved on. Widen the domain.",
    Status.NO_SOLUTION: "The problem has no solution at these parameters. Change them.",
    Status.INFEASIBLE: (
        "Some state has no feasible choice. Tighten the borrowing limit, widen the bounds, or "
        "take such states off the grid."
    ),
    Status.NOT_MONOTONE: (
        "The endogenous grid is not increasing, so the first-order condition does not pin down "
        "the choice. Use dynamic.bellman, which does not need a concave value."
    ),
    Status.NOT_UNIQUE: (
        "The solution is not unique. If there are permanent types, give their shares in `initial`."
    ),
}


class Result(eqx.Module):
    """A pytree whose `repr` shows the values of small arrays and the shapes of large ones."""

    def __repr__(self) -> str:
        fields = [
            f"{field.name}={summarize(getattr(self, field.name))}"
            for field in dataclasses.fields(self)
            if field.repr and not field.name.startswith("_")
        ]
        line = f"{type(self).__name__}({', '.join(fields)})"
        if len(line) <= 100 and "\n" not in line:
            return line
        body = "".join(f"\n{field}," for field in fields).replace("\n", "\n  ")
        return f"{type(self).__name__}({body}\n)"


def summarize(value: Any) -> str:
    """One field of a `repr`."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key!r}: {summarize(v)}" for key, v in value.items()) + "}"
    if isinstance(value, tuple | list):
        return "(" + ", ".join(map(summarize, value)) + ")"
    if not eqx.is_array(value):
        return repr(value)
    if is_traced(value) or value.size > _SHOWN_ENTRIES or value.ndim > 1:
        return f"{value.dtype}[{', '.join(map(str, value.shape))}]"
    formatter: Any = {"float_kind": "{:.6g}".format}
    return np.array2string(np.asarray(value), separator=", ", formatter=formatter)


class SolverResult(Result):
    """A result that says whether its solver converged, and if not, what to try."""

    converged: eqx.AbstractVar[Bool[Array, ""]]
    status: eqx.AbstractVar[Int[Array, ""]]
    steps: eqx.AbstractVar[Int[Array, ""]]

    _messages: ClassVar[dict[Status, str]] = {}  # statuses that a result words in its own terms

    @property
    def message(self) -> str:
        """The status in words, with a remedy. For a batch, a line for each status in it."""
        codes, counts = np.unique(jax.device_get(self.status), return_counts=True)
        texts = [self._messages.get(status, status.message) for status in map(Status, codes)]
        if np.ndim(self.status) == 0:
            return texts[0]
        return "\n".join(
            f"{count} of {counts.sum()}: {text}" for text, count in zip(texts, counts, strict=True)
        )


def warn(message: str, category: type[JaxnumWarning]) -> None:
    """Warn at the line of the user's code that called into jaxnum."""
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def warn_if_unconverged(solver: str, result: SolverResult) -> None:
    """Outside a trace, warn that a solver failed."""
    if not is_traced(result.converged) and not np.all(jax.device_get(result.converged)):
        warn(f"{solver} did not converge. {result.message}", ConvergenceWarning)
