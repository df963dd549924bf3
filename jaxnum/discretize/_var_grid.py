"""The box on which to discretize y' = A y + ε, with ε ~ N(0, I).

A row can match a variable's mean m and unit variance if the box is wide enough, w² > m² + 1, and
the spacing is fine enough for the two points around m. Cross-lags move m toward the box's faces and
between its points, so the first limit binds from below and the second from above.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxnum._core import fori_loop
from jaxnum.discretize._ar1 import least_variance
from jaxnum.discretize._grids import even_width

# On random stable VARs, these values match about as many rows as a search over all boxes.
_ROOM = 1.1  # the standard deviation for which the narrowest box leaves room at its corners
_LEAST_WIDTH = 1.15  # in unconditional standard deviations; below 1 no chain has the variance
_MARGIN = 0.95  # the share of the coarsest feasible spacing to use
_SWEEPS = 6  # each passes the need for width one cross-lag further
_MOST_WIDENING = 2.0  # over the preferred width; rows beyond that are too rare to be worth it

# Kinks would lie exactly at diagonal and at symmetric lag matrices, so they are rounded off.
_ROUNDING = 0.1  # of the absolute value, in units that keep the error within `_ROOM`
_SHARPNESS = 32  # of the minimum and the maximum, which are off by 2% at a tie


def unconditional_stds(lag: Float[Array, "d d"]) -> Float[Array, " d"]:
    """The standard deviations from the Lyapunov equation Σ = A Σ Aᵀ + I."""
    d = len(lag)
    system = jnp.eye(d * d, dtype=lag.dtype) - jnp.kron(lag, lag)
    return jnp.sqrt(jnp.linalg.solve(system, jnp.eye(d, dtype=lag.dtype).ravel())[:: d + 1])


def half_widths(n: int, lag: Float[Array, "d d"]) -> Float[Array, " d"]:
    """The narrowest box that holds its corners' moves, grown as far as its spacing allows."""
    stds = unconditional_stds(lag)
    pull = lag**2 / jnp.sqrt(lag**2 + (_ROUNDING / jnp.outer(stds, stds)) ** 2)
    own = jnp.minimum(jnp.diagonal(pull), 1)
    cross = jnp.where(jnp.eye(len(lag), dtype=bool), 0, pull)
    preferred = stds * even_width(n, own)

    # Up to a half-width of n - 1 the spacing is at most 2, which suits any conditional mean.
    widest = jnp.minimum(_MARGIN * (n - 1), _MOST_WIDENING * preferred)
    widths = _narrowest_box(own, cross, stds, jnp.maximum(widest, _LEAST_WIDTH * stds))

    offsets = (1 - own) * widths + cross @ widths
    coarsest = _MARGIN / jnp.sqrt(least_variance(offsets, 2 * widths / (n - 1)))
    growth = 1 / _soft_maximum(1 / jnp.concatenate([coarsest, preferred / widths]))
    return widths * _soft_maximum(jnp.append(growth, jnp.ones_like(growth)))


def _narrowest_box(own: Array, cross: Array, stds: Array, widest: Array) -> Array:
    """Sweep on w² = (own w + cross @ w)² + room², without passing `widest`."""

    def sweep(_: int, widths: Array) -> Array:
        reach = cross @ widths
        # The reciprocal of the positive root, which is zero where no width would do.
        root = jnp.sqrt(reach**2 + _ROOM**2 * (1 - own) * (1 + own))
        return 1 / jnp.maximum((root - own * reach) / (_ROOM**2 + reach**2), 1 / widest)

    return fori_loop(0, _SWEEPS, sweep, _ROOM * stds)


def _soft_maximum(x: Array) -> Array:
    return jnp.exp(jax.nn.logsumexp(_SHARPNESS * jnp.log(x)) / _SHARPNESS)
