"""The maximum-entropy chain of an AR(p) with any shock."""

from types import ModuleType

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxnum._core import check_elements, epsilon
from jaxnum.discretize._ar1 import unit_grid
from jaxnum.discretize._grids import even_width
from jaxnum.discretize._rows import standardized_rows
from jaxnum.discretize._shocks import Shock
from jaxnum.markov import MarkovChain
from jaxnum.markov._chain import factored_chain

# Gaps between states, in standard deviations of the shock. Up to 2, any mean between two states
# can have the variance. Up to √2, it can have a normal's first four moments.
_GAP_FOR_TWO_MOMENTS = 1.9
_GAP_FOR_FOUR_MOMENTS = 1.25
_NARROWEST = 2.0  # unconditional standard deviations, below which a grid cuts off common states
_TAIL_MARGIN = 1.2  # a grid that only just fits a tail would leave some points no probability


def check_lags(n: int, order: int) -> None:
    """Refuse a chain whose nᵖ states would pass the size limit."""
    check_elements(f"n={n} with {order} lags", *[n] * (order + 1))


def is_stationary(xp: ModuleType, rho: Float[Array, " p"]) -> Bool[Array, ""]:
    """Whether every root of the lag polynomial lies outside the unit circle."""
    # The recursion magnifies rounding, so the polynomial itself must clear a root at ±1.
    at_one, at_minus_one = 1 - rho.sum(), 1 + rho[::2].sum() - rho[1::2].sum()
    rounding = len(rho) * epsilon(rho.dtype) * xp.abs(rho).sum()
    inside = xp.all(xp.abs(_partial_autocorrelations(xp, rho)) < 1)
    return inside & (at_one > rounding) & (at_minus_one > rounding)


def autoregressive_chain(
    n: int,
    moments: int,
    rho: Float[Array, " p"],
    shock: Shock,
    std: Array,
    mean: Array,
    *n_std: Array,
) -> MarkovChain:
    """The chain for x' = mean + Σₖ rho[k] (x₋ₖ - mean) + std z, on the states (x, x₋₁, ...)."""
    order, points = len(rho), _points(n, rho, shock, *n_std)
    history = np.indices((n,) * order).reshape(order, -1).T
    lags = points[history]
    z = points - (lags * rho).sum(1, keepdims=True)
    rows, matched = standardized_rows(z, shock.log_density(z), shock.moments[:moments])
    if order == 1:
        return MarkovChain(mean + std * points, rows, matched, check=False)
    # Every lag but the oldest moves down one place for certain.
    shifts = jax.nn.one_hot(history.T[:-1], n, dtype=rows.dtype)
    return factored_chain(mean + std * lags, (rows, *shifts), matched)


def _partial_autocorrelations(xp: ModuleType, rho: Float[Array, " p"]) -> Float[Array, " p"]:
    """The Durbin-Levinson recursion, run backward."""
    partials = []
    for _ in range(len(rho)):
        rho, last = rho[:-1], rho[-1]
        partials.append(last)
        rho = (rho + last * rho[::-1]) / ((1 - last) * (1 + last))
    return xp.stack(partials[::-1])


def _points(n: int, rho: Array, shock: Shock, *n_std: Array) -> Float[Array, " n"]:
    """The even grid, measured from the mean in standard deviations of the shock."""
    partials, unit = _partial_autocorrelations(jnp, rho), unit_grid(n, rho.dtype)
    spread = 1 / jnp.sqrt(jnp.prod((1 - partials) * (1 + partials)))
    if n_std:
        return n_std[0] * spread * unit
    half = even_width(n, partials[0]) * spread
    if len(rho) > 1:
        # With one lag the conditional mean stays close to a state. With more it falls anywhere.
        fine = _GAP_FOR_TWO_MOMENTS * (n - 1) / 2
        half = jnp.minimum(half, jnp.maximum(fine, _NARROWEST * spread))
    below, above = _extensions(n, rho, partials[0], shock, half, spread)
    return half * unit + (below * (unit - 1) + above * (unit + 1)) / 2


def _extensions(
    n: int, rho: Array, persistence: Array, shock: Shock, half: Array, spread: Array
) -> tuple[Array, Array]:
    """How much farther than `half` to go below and above, for tails heavier than a normal's."""
    _, _, skewness, kurtosis = shock.moments
    # The mean and these two outer points can have the four moments. A normal's lie at ±√3.
    tails = jnp.sqrt(kurtosis - 0.75 * skewness**2) + jnp.stack([-skewness, skewness]) / 2
    wanted = _TAIL_MARGIN * jnp.maximum(tails - 3**0.5, 0) / (1 - jnp.abs(persistence))
    # Negative coefficients send a state at one end toward the other.
    reflection = jnp.minimum(jnp.maximum(-rho, 0).sum(), 1)
    wanted = jnp.maximum(wanted, reflection * wanted[::-1])

    # Below this squared gap a long grid can have the kurtosis, but reaching the tail comes first.
    fine = 4 * (kurtosis - skewness**2 - 1) / (skewness**2 + 4) / _TAIL_MARGIN
    reaching = ((_TAIL_MARGIN * tails.max() + _NARROWEST * spread) / (n - 1)) ** 2
    gap = jnp.minimum(jnp.sqrt(jnp.maximum(fine, reaching)), _GAP_FOR_FOUR_MOMENTS)

    # First widen the gaps that far. Then borrow from the lighter tail.
    room = jnp.maximum(gap * (n - 1) - 2 * half, 0)
    fits = wanted.sum() <= room
    granted = jnp.where(fits, wanted, wanted * room / jnp.where(fits, 1, wanted.sum()))
    spare = jnp.clip(half - _NARROWEST * spread, 0, room) * (1 - reflection) / (1 + reflection)
    shift = jnp.clip(jnp.diff(wanted - granted)[0], -spare, spare)
    return granted[0] - shift, granted[1] + shift
