"""Tauchen's method."""

import numpy as np
from jaxtyping import Array

from jaxnum._core import ScalarLike, kernel, propagate_nan
from jaxnum.discretize._ar1 import check_states, require_ar1, unconditional_std, unit_grid
from jaxnum.discretize._normal_cells import normal_cells
from jaxnum.markov import MarkovChain

_NOTHING_BEYOND = 40.0  # standard deviations; stands in for infinity, which has no derivative


def tauchen(
    n: int, rho: ScalarLike, sigma: ScalarLike, *, mean: ScalarLike = 0.0, n_std: ScalarLike = 3.0
) -> MarkovChain:
    """Tauchen's chain for x' = mean + rho (x - mean) + sigma ε, with ε ~ N(0, 1).

    The states are evenly spaced, and P[i, j] is the chance that x' is nearest to state j when x is
    state i. No moment is exact, and the errors grow with persistence: prefer `farmer_toda` or
    `rouwenhorst`, unless the aim is to reproduce a result.

    Args:
        n: The number of states, at least 2.
        rho: The autocorrelation, strictly between -1 and 1.
        sigma: The standard deviation of the innovation.
        mean: The unconditional mean.
        n_std: The grid's half-width, in unconditional standard deviations.

    Examples:
        >>> chain = tauchen(3, 0.6, 0.8, n_std=2.0)
        >>> print(chain.states.round(3), chain.transition[1].round(3))
        [-2.  0.  2.] [0.106 0.789 0.106]

    References:
        Tauchen (1986), Economics Letters 20.
    """
    return _tauchen(check_states(n), *require_ar1(rho, sigma, mean, n_std=n_std))


@kernel("n")
def _tauchen(n: int, rho: Array, sigma: Array, mean: Array, n_std: Array) -> MarkovChain:
    n_std = propagate_nan(n_std, sigma, mean)  # spoiling an input saves a pass over the matrix
    half_width = n_std * unconditional_std(rho)
    grid = half_width * unit_grid(n, rho.dtype)
    beyond = np.zeros(n + 1, rho.dtype)
    beyond[[0, -1]] = -_NOTHING_BEYOND, _NOTHING_BEYOND
    edges = half_width * (n / (n - 1)) * unit_grid(n + 1, rho.dtype) + beyond
    transition = normal_cells(edges - rho * grid[:, None])
    return MarkovChain(mean + sigma * grid, transition, check=False)
