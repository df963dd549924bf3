"""The engine replacement model of Rust (1987), for bus group 4."""

import jax.numpy as jnp
import numpy as np

from jaxnum import dynamic
from tests.support import ROOT

FILE = ROOT.parent / "shared" / "data" / "rust_group4.csv"
DISCOUNT, MILEAGE = 0.9999, np.arange(90)
RISES = np.array([1682, 2555, 55]) / 4292
KEEP = sum(chance * np.eye(90)[np.minimum(MILEAGE + up, 89)] for up, chance in enumerate(RISES))
MOVES = np.stack([KEEP, np.tile(KEEP[0], (90, 1))], 1)
START = {"replacement": 5.0, "upkeep": 1.0}


def chances(p):
    reward = jnp.stack([-0.001 * p["upkeep"] * MILEAGE, jnp.full(90, -p["replacement"])], 1)
    return dynamic.finite(reward, MOVES, DISCOUNT, taste=1.0).probabilities


def choices(path):
    """The state and the choice in each month of each bus but its first."""
    _, month, state, replaced = np.loadtxt(path, int, delimiter=",", skiprows=1, unpack=True)
    return state[month > 0], replaced[month > 0]


def counts(path):
    return np.histogram2d(*choices(path), (np.arange(91), np.arange(3)))[0]


def drawn_counts():
    """A stand-in for the data, drawn at Rust's estimate."""
    odds = np.asarray(chances({"replacement": 10.075, "upkeep": 2.293}))
    return 1.0 * np.random.default_rng(0).multinomial(48, odds)
