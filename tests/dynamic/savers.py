"""Small models that several test files share, and with them their compiled code."""

import jax.numpy as jnp
import numpy as np

from jaxnum import discretize, dynamic

GRID = 60 * np.linspace(0, 1, 30) ** 2
CHAIN = discretize.rouwenhorst(3, 0.9, 0.2)
INPUTS = {"beta": 0.95, "gamma": 2.0, "r": 0.02}


def cash(assets, z, p):
    return (1 + p["r"]) * assets + jnp.exp(z)


def saver(grid=GRID, chain=CHAIN, **options):
    step = dynamic.euler(cash, **{"discount": "beta", "gamma": "gamma"} | options)
    return dynamic.Problem(step, grid=grid, chain=chain)


def household(expected, assets, z, p):
    money = cash(assets, z[:, None], p)
    needed = assets + (p["beta"] * expected) ** (-1 / p["gamma"])
    saved = dynamic.endogenous_grid(needed, assets, money)
    value = (1 + p["r"]) * (money - saved) ** -p["gamma"]
    return dynamic.Choice(value, saved, {"savings": saved, "consumption": money - saved})


def differences(fn, inputs, step=1e-6):
    """The gradient of a function of a dict of numbers, by central differences."""
    return {
        name: float(fn(inputs | {name: x + step}) - fn(inputs | {name: x - step})) / (2 * step)
        for name, x in inputs.items()
    }
