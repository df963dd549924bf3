"""The first call in a new process, with no cache, against version 0.1.0: the best of three runs."""

import numpy as np

from benchmarks.harness import Row
from benchmarks.new_process import against_released

CALIBRATION = """
from jaxnum import datasets
from jaxnum.calibrate import calibrate
from jaxnum.models import GrowthModel, growth_targets
us = datasets.us_macro()
targets = growth_targets(us["realgdp"] / us["pop"], us["realcons"], us["realinv"])
free = {"rho": (0, 1), "sigma": (0, None), "delta": (0, 1)}
"""

HOUSEHOLD = """
from jaxnum.discretize import rouwenhorst
from jaxnum.models import IncomeFluctuation
grid = 200 * np.linspace(0, 1, 500) ** 3

def assets(sigma):
    chain = rouwenhorst(7, 0.966, sigma)
    model = IncomeFluctuation(chain=chain, asset_grid=grid, beta=0.96, gamma=2.0, r=0.03)
    return model.solve().aggregate_assets
"""

PLAIN = """
from jaxnum.discretize import farmer_toda
from jaxnum.quadrature import beta, from_data
data = np.random.default_rng(0).normal(size=1000)
"""
PLAIN_CALLS = ["farmer_toda(9, 0.9, 0.1).stationary()", "from_data(5, data)", "beta(8, 2.0, 5.0)"]


def row(name, setup, *works):
    """Each piece of work has a process of its own, and their times add up."""
    pairs = [against_released((setup, work), (setup, work)) for work in works]
    ours, theirs = (sum(timing.first for timing in side) for side in zip(*pairs, strict=True))
    gap = max(np.abs(new.result / old.result - 1).max() for new, old in pairs)
    return Row(name, "jaxnum 0.1.0", ours, theirs, f"agree to {gap:.0e}", at_least=2)


def calibration():
    work = "calibrate(GrowthModel.moments, GrowthModel(), targets, free=free).parameters"
    yield row("`calibrate` of `GrowthModel` in ρ, σ and δ", CALIBRATION, work)


def household():
    yield row("`IncomeFluctuation.solve`, 7 x 500 states", HOUSEHOLD, "assets(0.13)")


def household_gradient():
    yield row("`jax.grad` of its assets in σ, without `jit`", HOUSEHOLD, "jax.grad(assets)(0.13)")


def plain_calls():
    name = "`farmer_toda(9, ...).stationary()`, `from_data(5, ...)` and `beta(8, ...)`, in sum"
    yield row(name, PLAIN, *PLAIN_CALLS)


BENCHMARKS = [calibration, household, household_gradient, plain_calls]
