"""Dynamic models of one's own: policies, distributions, life cycles and transitions."""

from jaxnum.dynamic._bellman import bellman
from jaxnum.dynamic._choice import Choice
from jaxnum.dynamic._endogenous_grid import endogenous_grid
from jaxnum.dynamic._euler import euler
from jaxnum.dynamic._finite import FiniteSolution, finite
from jaxnum.dynamic._lottery import Lottery, lottery
from jaxnum.dynamic._problem import Problem
from jaxnum.dynamic._results import Life, Solution, SteadyState
from jaxnum.dynamic._simulate import Panel

__all__ = [
    "Choice",
    "FiniteSolution",
    "Life",
    "Lottery",
    "Panel",
    "Problem",
    "Solution",
    "SteadyState",
    "bellman",
    "endogenous_grid",
    "euler",
    "finite",
    "lottery",
]
