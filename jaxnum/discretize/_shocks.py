"""Shocks of mean zero and variance one, described by a normal mixture or by a sample."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxnum._core import ArrayLike, as_float, check_shape, in_chunks, require


class Shock(NamedTuple):
    """A normal mixture that gives the shape, and the exact E z, E z², ... to match."""

    weights: Float[Array, " components"]
    means: Float[Array, " components"]
    stds: Float[Array, " components"]
    moments: tuple[Array | float, ...]

    def log_density(self, z: Float[Array, "rows n"]) -> Float[Array, "rows n"]:
        """The mixture's log density, up to a constant."""
        return in_chunks(self._log_density, z, len(self.weights) * z.shape[1])

    def _log_density(self, z: Array) -> Array:
        weights, means, stds = (x.reshape(-1, *[1] * z.ndim) for x in self[:3])
        exponents = -(((z - means) / stds) ** 2) / 2
        peak = jax.lax.stop_gradient(jnp.where(weights > 0, exponents, -jnp.inf).max(0))
        # Only a component of weight zero can pass the peak. The cap keeps its zero from being NaN.
        cap = math.log(jnp.finfo(z.dtype).max) / 4
        return peak + jnp.log((weights / stds * jnp.exp(jnp.minimum(exponents - peak, cap))).sum(0))


def standardize_mixture(weights: Array, means: Array, stds: Array) -> tuple[Shock, Array]:
    """A mixture, centered and scaled, and its standard deviation."""
    weights = weights / weights.sum()
    means = means - weights @ means
    unit = jax.lax.stop_gradient(weights @ (jnp.abs(means) + stds))  # keeps the squares in range
    std = unit * jnp.sqrt(weights @ ((means / unit) ** 2 + (stds / unit) ** 2))
    m, s = means / std, stds / std
    skewness = weights @ (m**3 + 3 * m * s**2)
    kurtosis = weights @ (m**4 + 6 * m**2 * s**2 + 3 * s**4)
    return Shock(weights, m, s, (0.0, 1.0, skewness, kurtosis)), std


def standardize(sample: Float[Array, " t"]) -> tuple[Float[Array, " t"], Array, Array]:
    """A sample's z-scores, mean and standard deviation, with a divisor of t."""
    # Differences from an observation are exact when the sample is far from zero.
    origin = jax.lax.stop_gradient(sample[0])
    unit = jax.lax.stop_gradient(jnp.abs(sample - origin).max())
    scaled = (sample - origin) / unit
    mean, std = scaled.mean(), scaled.std()
    return (scaled - mean) / std, origin + unit * mean, unit * std


def empirical_shock(z: Float[Array, " t"], moments: int) -> Shock:
    """The kernel density of z-scores, with Silverman's bandwidth, and their sample moments."""
    bandwidth = (4 / (3 * len(z))) ** 0.2
    higher = [jnp.mean(z**k) for k in range(3, moments + 1)]
    return Shock(jnp.ones_like(z), z, jnp.full_like(z, bandwidth), (0.0, 1.0, *higher))


def require_sample(
    name: str, value: ArrayLike, minimum: int, dtype: jnp.dtype | None = None
) -> Array:
    """A vector of at least `minimum` finite observations that are not all equal."""
    sample = as_float(name, value, dtype)
    check_shape(name, sample, "observations")
    if len(sample) < minimum:
        raise ValueError(f"{name} must have at least {minimum} observations, got {len(sample)}")
    sample = require(name, sample, "be finite, with no NaN", lambda xp, x: xp.isfinite(x))
    return require(name, sample, "not be constant", lambda _, x: x.max() > x.min())
