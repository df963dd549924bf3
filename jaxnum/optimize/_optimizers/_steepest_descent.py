"""Steepest descent."""

from typing import Any

import optax

from jaxnum._core import ScalarLike
from jaxnum.optimize._optimizers._descent import Heading, Method, View
from jaxnum.optimize._optimizers._line_search import LOOSE
from jaxnum.optimize._optimizers._transformation import descent_optimizer


def steepest_descent(*, step: str | ScalarLike = "wolfe") -> optax.GradientTransformationExtraArgs:
    """Step along -∇f.

    A search begins at the length sᵀs / sᵀy of Barzilai and Borwein, where s and y are the last
    changes in x and in the gradient. `step="golden"` gives the textbook's zigzag.

    Args:
        step: The step rule: "wolfe", "backtracking", "golden", or a number for a fixed step.

    Examples:
        >>> from jaxnum.optimize import minimize, steepest_descent
        >>> round(float(minimize(lambda x: (x - 3) ** 2, 0.0, steepest_descent()).x), 4)
        3.0

    References:
        Barzilai and Borwein (1988), "Two-point step size gradient methods".
    """
    return descent_optimizer(_SteepestDescent(), step, LOOSE)


class _SteepestDescent(Method):
    def head(self, memory: Any, view: View, textbook: bool) -> Heading:
        return Heading(-view.gradient * (1 if textbook else view.stride), memory)
