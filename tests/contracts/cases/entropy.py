import jax.numpy as jnp
import numpy as np

from jaxnum import discretize
from tests.contracts.case import Case, Exempt

HUGE = 10**6
GRID = [-2.0, -0.9, 0.1, 1.0, 2.2]
SERIES = [1.0, 3.1, 2.0, 5.2, 4.0, 4.3, 6.0, 2.9, 1.2, 2.1, 0.4, 2.2]


def log_density(x, scale):
    return -((x / scale) ** 2) / 2


def log_kernel(x_next, x, rho):
    return -((x_next - rho * x) ** 2)


def two_powers(x_next, rho):
    return x_next, x_next**2


def two_moments(x, rho):
    return rho * x, (rho * x) ** 2 + 0.6


def mixture(rho, weight, means, stds, mean):
    weights = jnp.stack([weight, 1 - weight])
    return discretize.farmer_toda_mixture(
        5, rho, weights=weights, means=means, stds=stds, mean=mean, moments=2
    )


CASES = [
    Case(
        "discretize.maximum_entropy",
        lambda values, targets, prior: discretize.maximum_entropy(values, targets, log_prior=prior),
        {
            "values": np.power.outer(GRID, [1, 2]),
            "targets": [0.3, 1.4],
            "prior": [-1.0, 0.2, 0.5, -0.3, -2.0],
        },
        bad={"targets": [0.3, np.inf]},
        vanishing=".error",
    ),
    Case(
        "discretize.farmer_toda",
        lambda **args: discretize.farmer_toda(5, **args),
        {"rho": 0.7, "sigma": 0.2, "mean": 1.5, "n_std": 2.1},
        bad={"rho": 1.0},
        oversized=lambda: discretize.farmer_toda(HUGE, 0.5, 1.0),
    ),
    Case(
        "discretize.farmer_toda_mixture",
        mixture,
        {"rho": 0.3, "weight": 0.2, "means": [-0.1, 0.03], "stds": [0.2, 0.1], "mean": 1.5},
        bad={"stds": [0.2, -0.1]},
        oversized=lambda: discretize.farmer_toda_mixture(
            100, [0.1] * 5, weights=[1.0], means=[0.0], stds=[1.0]
        ),
    ),
    Case(
        "discretize.farmer_toda_cir",
        lambda **args: discretize.farmer_toda_cir(5, **args),
        {"speed": 0.5, "mean": 0.4, "volatility": 0.3, "step": 0.8},
        bad={"volatility": -0.3},
        oversized=lambda: discretize.farmer_toda_cir(HUGE, speed=1, mean=1, volatility=1, step=1),
    ),
    Case(
        "discretize.markov_process",
        lambda grid, rho: discretize.markov_process(
            grid, log_kernel, two_powers, two_moments, args=(rho,)
        ),
        {"grid": GRID, "rho": 0.4},
        bad={"grid": GRID[::-1]},
        oversized=lambda: discretize.markov_process(
            np.arange(1e5), log_kernel, two_powers, two_moments, args=(0.4,)
        ),
    ),
    Case(
        "discretize.distribution",
        lambda grid, moments, scale: discretize.distribution(
            grid, log_density, moments, args=(scale,)
        ),
        {"grid": GRID, "moments": [0.2, 1.3], "scale": 1.1},
        bad={"grid": GRID[::-1]},
    ),
    Case(
        "discretize.kernel_density",
        lambda data: discretize.kernel_density(5, data, moments=2),
        {"data": SERIES},
        bad={"data": [np.inf, *SERIES[1:]]},
        oversized=lambda: discretize.kernel_density(10**9, SERIES),
    ),
    Case(
        "discretize.autoregression",
        lambda series: discretize.autoregression(5, series, moments=2),
        {"series": SERIES},
        bad={"series": 1.5 ** np.arange(12) + np.sin(np.arange(12))},
        oversized=lambda: discretize.autoregression(HUGE, SERIES),
    ),
    Exempt("discretize.MaximumEntropy discretize.MatchedRule", "result types"),
]
