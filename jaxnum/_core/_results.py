"""What results share: a short `repr`, a solver's status, and warnings."""

import dataclasses
import os
import sys
import warnings
from typing import Any, ClassVar

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Bool, Int

from jaxnum._core._arrays import is_traced
from jaxnum._core._status import Status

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
