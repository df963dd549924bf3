"""Farmer and Toda's maximum-entropy method for the Cox-Ingersoll-Ross process.

The kernel measures r in units of volatility² / (2 speed). Its stationary law is then gamma, with a
scale of one, and with a mean and a variance that both equal its `shape`.
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxnum._core import ScalarLike, as_scalars, kernel, propagate_nan, require_positive, scan
from jaxnum.discretize._ar1 import check_states
from jaxnum.discretize._bessel import log_scaled_bessel
from jaxnum.discretize._distribution import cell_widths
from jaxnum.discretize._rows import standardized_rows, warn_if_unmatched
from jaxnum.markov import MarkovChain

_TIGHTNESS = 0.95  # of the last gaps; at 1 the last rows would have probabilities of zero
_WIDEST = 6.0  # in normal scores, beyond which further states refine the grid and do not extend it
_LOWEST = 1e-4  # of the mean: lower states would all be zero for any economic purpose


def farmer_toda_cir(
    n: int, *, speed: ScalarLike, mean: ScalarLike, volatility: ScalarLike, step: ScalarLike
) -> MarkovChain:
    """The maximum-entropy chain for dr = speed (mean - r) dt + volatility √r dW, every `step`.

    Each row is the distribution nearest the exact transition density, a noncentral χ², that has its
    mean and variance. The states are positive, and crowd toward zero as the volatility does.
    Feller's condition need not hold.

    Args:
        n: The number of states, at least 3.
        speed: The rate of mean reversion, per unit of time.
        mean: The unconditional mean.
        volatility: The coefficient of √r dW.
        step: The time between observations.

    Examples:
        >>> chain = farmer_toda_cir(9, speed=0.5, mean=0.04, volatility=0.1, step=0.25)
        >>> round(float(chain.mean()), 4), round(float(chain.std()), 4)
        (0.04, 0.02)

    References:
        Cox, Ingersoll and Ross (1985), Econometrica 53. Farmer and Toda (2017), Quantitative
        Economics 8.
    """
    n = check_states(n, 3)
    parameters = {"speed": speed, "mean": mean, "volatility": volatility, "step": step}
    chain = _farmer_toda_cir(n, *map(require_positive, parameters, as_scalars(**parameters)))
    warn_if_unmatched("farmer_toda_cir", chain.matched, 2, "Use more states.")
    return chain


@kernel("n")
def _farmer_toda_cir(
    n: int, speed: Array, mean: Array, volatility: Array, step: Array
) -> MarkovChain:
    shape, decay = 2 * speed * mean / volatility**2, speed * step
    points, reverted = _points(n, shape), -jnp.expm1(-decay)
    today = points[:, None]
    variance = reverted * (2 * today * jnp.exp(-decay) + shape * reverted)
    z = (points - today - reverted * (shape - today)) / jnp.sqrt(variance)
    log_prior = _log_weights(points, shape) + _log_density(points / reverted, shape, decay)
    transition, matched = standardized_rows(z, log_prior, (0.0, 1.0))
    chain = MarkovChain(points / shape * mean, transition, matched, check=False)
    return propagate_nan(chain, shape, decay)


def _points(n: int, shape: Array) -> Float[Array, " n"]:
    """States that step outward from the mean, each as far as lets its row have the variance.

    Over a short time, a row that drifts across a gap has too much variance unless the tightness,
    |shape - r| gap / (2 r), is at most one. It rises evenly along the grid, as on Rouwenhorst's.
    """
    below, above = (n - 1) // 2, n // 2
    last = min(_TIGHTNESS, _WIDEST**2 / (n - 1))
    tightness = last * np.arange(1, above + 1)[:, None] / [below, above]

    def outward(inner: Array, tightness: Array) -> tuple[Array, Array]:
        spread = jnp.sqrt((shape - inner) ** 2 / 4 + tightness * (shape + inner + tightness))
        larger = (shape + inner) / 2 + tightness + spread
        lower = inner[0] * jnp.maximum(shape / larger[0], _LOWEST ** (1 / below))
        outer = jnp.stack([lower, larger[1]])
        return outer, outer

    _, sides = scan(outward, jnp.full(2, shape), jnp.asarray(tightness, shape.dtype))
    return jnp.concatenate([sides[:below, 0][::-1], shape[None], sides[:, 1]])


def _log_weights(points: Float[Array, " n"], shape: Array) -> Float[Array, " n"]:
    """Cells in log r. The first reaches down to zero, where the density goes as r^(shape - 1)."""
    widths = cell_widths(jnp.log(points))
    return jnp.log(points * widths.at[0].set(widths[0] / 2 + 1 / shape))


def _log_density(scaled: Float[Array, " n"], shape: Array, decay: Array) -> Float[Array, "n n"]:
    """The noncentral χ² from each state to each, up to a constant in each row."""
    root = jnp.sqrt(scaled)
    center = root[:, None] * jnp.exp(-decay / 2)
    bessel = log_scaled_bessel(shape - 1, 2 * center * root)
    return (shape - 1) * jnp.log(scaled) - (root - center) ** 2 + bessel
