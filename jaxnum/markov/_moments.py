"""Moments of a chain under its stationary law."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxnum._core import fori_loop, kernel
from jaxnum.markov._factors import Factors, expect


@kernel()
def mean(law: Float[Array, " n"], states: Float[Array, "n *d"]) -> Float[Array, "*d"]:
    """E[x]."""
    # Measuring from a likely state keeps the digits of states that lie far from zero.
    origin = states[jnp.argmax(law)]
    return origin + law @ (states - origin)


@kernel()
def std(law: Float[Array, " n"], states: Float[Array, "n *d"]) -> Float[Array, "*d"]:
    """The standard deviation of each component."""
    deviations, unit = _deviations(law, states)
    variance = law @ deviations**2
    # The root has no derivative at zero, which would spoil those of the other components.
    return unit * jnp.where(variance == 0, 0, jnp.sqrt(jnp.where(variance == 0, 1, variance)))


@kernel("lag")
def covariance(law: Array, states: Array, factors: Factors, lag: int) -> Float[Array, "..."]:
    """Cov(x[t + lag], x[t])."""
    deviations, unit = _deviations(law, states)
    weighted = (deviations.T * law).T
    scaled = jnp.tensordot(_forecast(factors, deviations, abs(lag)), weighted, (0, 0))
    return (scaled if lag >= 0 else scaled.T) * jnp.tensordot(unit, unit, 0)


@kernel("lag")
def autocorrelation(law: Array, states: Array, factors: Factors, lag: int) -> Float[Array, "*d"]:
    """Corr(x[t + lag], x[t]) for each component."""
    deviations, _ = _deviations(law, states)
    return law @ (deviations * _forecast(factors, deviations, abs(lag))) / (law @ deviations**2)


def _deviations(law: Array, states: Array) -> tuple[Array, Array]:
    """The states less their mean, in a unit that keeps their squares in range, and that unit."""
    shifted = states - states[jnp.argmax(law)]
    reach = jax.lax.stop_gradient(jnp.abs(shifted).max(0))
    unit = jnp.where(reach == 0, 1, reach)
    shifted = shifted / unit
    return shifted - law @ shifted, unit


def _forecast(factors: Factors, values: Array, periods: int) -> Array:
    return fori_loop(0, periods, lambda _, ahead: expect(factors, ahead), values)
