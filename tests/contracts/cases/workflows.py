from functools import partial

import jax.numpy as jnp

from jaxnum import projection
from jaxnum.interpolate import ChebyshevBasis
from jaxnum.models import GrowthModel, growth_targets
from tests.contracts.case import Case, Exempt


def relaxation(f, x, rate):
    return f.derivative()(x) + rate * f(x) ** 2


def starts_at_one(f, _):
    return f(2.0) - 1


def project(rate, upper):
    basis = ChebyshevBasis(4, 2.0, upper)
    found = projection.solve(
        relaxation, basis, jnp.ones_like, args=(rate,), constraints=starts_at_one
    )
    return found.function


def solve_growth(beta, rho, sigma):
    solution = GrowthModel(beta=beta, rho=rho, sigma=sigma, delta=0.2, n_states=3).solve()
    return solution.moments(), solution.consumption(1.5)


CASES = [
    Case(
        "projection.solve",
        project,
        {"rate": 0.3, "upper": 3.0},
        bad={"upper": 1.0},
        oversized=partial(projection.solve, relaxation, ChebyshevBasis(10**5, 2, 3), jnp.ones_like),
    ),
    Case(
        "models.GrowthModel",
        solve_growth,
        {"beta": 0.9, "rho": 0.7, "sigma": 0.05},
        bad={"beta": 1.1},
        oversized=lambda: GrowthModel(n_states=10**5),
    ),
    Case(
        "models.growth_targets",
        growth_targets,
        {"output": [1, 3, 2, 5, 4], "consumption": [1, 2, 2, 3, 3], "investment": [0, 1, 1, 2, 1]},
        bad={"output": [1, 3, -2, 5, 4]},
    ),
    Exempt("projection.Projection models.GrowthSolution", "result types"),
]
