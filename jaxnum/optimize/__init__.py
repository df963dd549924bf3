"""Optimizers as Optax transformations, and solvers with implicit derivatives.

An optimizer's `update` holds a search loop, so it has no reverse derivative. The solutions of
`minimize` and of the other solvers have derivatives of any order.
"""

from jaxnum.optimize._fixed_points._fixed_point import fixed_point
from jaxnum.optimize._minimization._minimize import minimize
from jaxnum.optimize._minimization._minimize_stochastic import minimize_stochastic
from jaxnum.optimize._optimizers._anneal import Annealed, anneal
from jaxnum.optimize._optimizers._conjugate_gradient import conjugate_gradient
from jaxnum.optimize._optimizers._newton import newton
from jaxnum.optimize._optimizers._quasi_newton import bfgs, dfp, sr1
from jaxnum.optimize._optimizers._simulated_annealing import simulated_annealing
from jaxnum.optimize._optimizers._steepest_descent import steepest_descent
from jaxnum.optimize._scalar._brent import brent
from jaxnum.optimize._scalar._golden_section import golden_section
from jaxnum.optimize._solution import LeastSquaresSolution, Solution
from jaxnum.optimize._systems._least_squares import least_squares
from jaxnum.optimize._systems._root import root

__all__ = [
    "Annealed",
    "LeastSquaresSolution",
    "Solution",
    "anneal",
    "bfgs",
    "brent",
    "conjugate_gradient",
    "dfp",
    "fixed_point",
    "golden_section",
    "least_squares",
    "minimize",
    "minimize_stochastic",
    "newton",
    "root",
    "simulated_annealing",
    "sr1",
    "steepest_descent",
]
