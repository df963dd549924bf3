"""A Krusell-Smith economy and a one-asset HANK economy. `peer.py` has the same two."""

from functools import partial

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxnum import discretize, dynamic
from jaxnum.sequence import lag, lead

DELTA = 0.025


def asset_grid(points, top=200.0):
    return np.geomspace(0.25, top + 0.25, points) - 0.25


def income_chain(states, rho, sigma):
    """Log income, whose level has a mean of one."""
    chain = discretize.rouwenhorst(states, rho, sigma)
    mean = jnp.cosh(sigma / jnp.sqrt((1 - rho**2) * (states - 1))) ** (states - 1)
    return eqx.tree_at(lambda chain: chain.states, chain, chain.states - jnp.log(mean))


def cash(assets, z, p):
    return (1 + p["r"]) * assets + p["w"] * jnp.exp(z)


SAVER = dynamic.euler(cash, discount="beta", gamma="gamma")


def firm(x, k0, alpha):
    k = lag(x["k"], k0)
    y = x["z"] * k**alpha
    return {"r": alpha * y / k - DELTA, "w": (1 - alpha) * y}, y


def krusell_smith(x, households, k0, alpha):
    prices, y = firm(x, k0, alpha)
    paths = households.respond(prices)
    return {"assets": paths["savings"] - x["k"]}, {"y": y, "c": paths["consumption"]}


def technology(k, r):
    """The capital share and the productivity at which firms demand k at r, and pay a wage of 1."""
    y = 1 + (r + DELTA) * k
    return 1 - 1 / y, y / k ** (1 - 1 / y)


def krusell_smith_steady(parameters, grid, states, **options):
    """The steady values and the `args` of `krusell_smith`."""
    beta, gamma, r, rho, sigma = parameters
    problem = dynamic.Problem(SAVER, grid=grid, chain=income_chain(states, rho, sigma))
    households = problem.steady_state({"beta": beta, "gamma": gamma, "r": r, "w": 1.0}, **options)
    k = households.aggregates["savings"]
    alpha, z = technology(k, r)
    return {"k": k, "z": z}, (households, k, alpha)


HANK = {"beta": 0.975, "eis": 0.5, "frisch": 0.5, "r": 0.005, "w": 1 / 1.2, "transfer": 0.1}
MARKUP, KAPPA, TAYLOR = 1.2, 0.1, 1.5


def worker(expected, assets, log_skill, p):
    """Chooses hours as well as savings. Transfers are in proportion to skill."""
    skill = jnp.exp(log_skill)[:, None]
    wage, wealth = p["w"] * skill, (1 + p["r"]) * assets + p["transfer"] * skill

    def hours(c):
        return (wage * c ** (-1 / p["eis"])) ** p["frisch"]

    def newton(c, _):
        earned = wage * hours(c)
        return c - (c - earned - wealth) / (1 + p["frisch"] / p["eis"] * earned / c), None

    planned = (p["beta"] * expected) ** -p["eis"]
    needed = assets + planned - wage * hours(planned)
    interpolate = jax.vmap(partial(jnp.interp, right="extrapolate"))
    c, n = (interpolate(wealth, needed, y) for y in (planned, hours(planned)))
    bound = wealth < needed[:, :1]
    everything = jax.lax.scan(newton, jnp.broadcast_to(planned[:, :1], c.shape), length=8)[0]
    c, n = jnp.where(bound, everything, c), jnp.where(bound, hours(everything), n)
    saved = jnp.where(bound, 0, wealth + wage * n - c)
    outcomes = {"savings": saved, "consumption": c, "labor": skill * n}
    return dynamic.Choice((1 + p["r"]) * c ** (-1 / p["eis"]), saved, outcomes)


def hank(x, households):
    """Rotemberg prices, a Taylor rule, and taxes that keep the government's debt fixed."""
    r0, debt, y0 = HANK["r"], households.aggregates["savings"], households.aggregates["labor"]
    inflation, labor = jnp.log1p(x["pi"]), x["y"] / x["z"]
    r = (1 + lag(x["rstar"] + TAYLOR * x["pi"], r0)) / (1 + x["pi"]) - 1
    profits = x["y"] * (1 - MARKUP / (MARKUP - 1) / (2 * KAPPA) * inflation**2) - x["w"] * labor
    spending = y0 * (1 - 1 / MARKUP) - r0 * debt - HANK["transfer"]
    paths = households.respond({"r": r, "w": x["w"], "transfer": profits - r * debt - spending})
    ahead = lead(x["y"] * inflation / (1 + r), 0.0) / x["y"]
    residuals = {
        "phillips": KAPPA * (x["w"] / x["z"] - 1 / MARKUP) + ahead - inflation,
        "assets": paths["savings"] - debt,
        "labor": paths["labor"] - labor,
    }
    return residuals, {"r": r, "c": paths["consumption"]}


def hank_steady(grid, chain):
    guess = (0.1 * grid + jnp.exp(chain.states)[:, None]) ** -2.0
    households = dynamic.Problem(worker, grid=grid, chain=chain).steady_state(HANK, guess=guess)
    y = households.aggregates["labor"]
    return {"y": y, "w": HANK["w"], "pi": 0.0, "z": 1.0, "rstar": HANK["r"]}, (households,)
