"""The growth model in log-linear form, which supplies the solver's start and its domain."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxnum._core import solve_once
from jaxnum.models._growth_dynamics import Economy

# The domain in log k is the linear model's ergodic set, stretched to leave room for curvature
# and precautionary saving, and padded so that it covers transitions when shocks are small.
_STRETCH = 1.3
_PADDING = 0.5


class LogLinear(eqx.Module):
    """With x = log k - center, in state j: x' = persistence x + drift[j]."""

    center: Float[Array, ""]
    persistence: Float[Array, ""]
    drift: Float[Array, " n"]
    odds_slope: Float[Array, ""]
    odds_level: Float[Array, " n"]

    def __call__(self, log_k: Float[Array, ""]) -> Float[Array, " n"]:
        """The log of k'/c in each state."""
        return self.odds_level + self.odds_slope * (log_k - self.center)

    def domain(self) -> tuple[Float[Array, ""], Float[Array, ""]]:
        """An interval of log k that capital should never leave."""
        resting = self.center + _STRETCH * self.drift / (1 - self.persistence)
        return resting.min() - _PADDING, resting.max() + _PADDING


def log_linearize(economy: Economy, mean_log_z: Float[Array, ""]) -> LogLinear:
    """Solve by undetermined coefficients, ĉ = elasticity x + shift[j], for any chain."""
    alpha, beta, delta, transition = economy.alpha, economy.beta, economy.delta, economy.transition
    rental = 1 / beta - 1 + delta
    output_ratio = rental / alpha  # y / k in the steady state
    consumption_ratio = output_ratio - delta
    substitution = beta * rental / economy.gamma

    # The stable root of (1/β - a)(1 - a) = curvature a.
    curvature = consumption_ratio * substitution * (1 - alpha)
    half_sum = (1 + 1 / beta + curvature) / 2
    persistence = half_sum - jnp.sqrt(half_sum**2 - 1 / beta)
    elasticity = (1 / beta - persistence) / consumption_ratio

    shock = economy.log_z - mean_log_z
    feedback = elasticity + substitution * (1 - alpha)
    identity = jnp.eye(len(shock), dtype=shock.dtype)
    shift = solve_once(
        (1 + feedback * consumption_ratio) * identity - transition,
        (feedback * output_ratio * shock - substitution * transition @ shock)[:, None],
    )[:, 0]
    drift = output_ratio * shock - consumption_ratio * shift
    return LogLinear(
        center=(mean_log_z - jnp.log(output_ratio)) / (1 - alpha),
        persistence=persistence,
        drift=drift,
        odds_slope=persistence - elasticity,
        odds_level=drift - shift - jnp.log(consumption_ratio),
    )
