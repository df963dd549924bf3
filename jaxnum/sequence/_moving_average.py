"""The process y[t] = Σ responses[j] ε[t - j], whose innovations are standard normal.

Its sums are loops of small products. An FFT would be no faster at these sizes, and batches of FFTs
can deadlock XLA on a CPU.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxnum._core import (
    ArrayLike,
    as_float,
    check_elements,
    check_key,
    check_shape,
    check_size,
    kernel,
    require_finite,
    scan,
)


def autocovariances(responses: ArrayLike) -> Float[Array, "lag series series"]:
    """Cov(y[t, i], y[t + lag, j]) at `[lag, i, j]`, for each lag below the horizon.

    Args:
        responses: `[t, series, shock]`, to an innovation of one standard deviation.

    Examples:
        >>> autocovariances([[[2.0]], [[1.0]], [[0.0]]])[:, 0, 0].tolist()
        [5.0, 2.0, 0.0]
    """
    responses = checked_responses(as_float("responses", responses))
    return lagged_products(responses, len(responses))


def simulate(
    responses: ArrayLike, periods: int, *, key: PRNGKeyArray
) -> Float[Array, "periods series"]:
    """A sample of the series' deviations, stationary from its first date, with normal shocks.

    Args:
        responses: `[t, series, shock]`, to an innovation of one standard deviation.
        periods: The length of the sample.
        key: The source of the innovations. With the key held fixed, the sample is differentiable.

    Examples:
        >>> import jax
        >>> simulate([[[2.0]], [[1.0]], [[0.0]]], 100, key=jax.random.key(0)).shape
        (100, 1)
    """
    periods = check_size("periods", periods)
    check_key(key)
    responses = checked_responses(as_float("responses", responses))
    check_elements(f"periods={periods}", periods + len(responses), max(responses.shape[1:]))
    return _simulate(responses, key, periods)


def checked_responses(responses: Array) -> Float[Array, "t series shock"]:
    """Finite responses, with all three axes."""
    check_shape("responses", responses, "t", "series", "shock")
    if not responses.size:
        raise ValueError(f"responses must not be empty, got shape {responses.shape}")
    return require_finite("responses", responses)


@kernel("lags")
def lagged_products(
    responses: Float[Array, "t series shock"], lags: int
) -> Float[Array, "lags series series"]:
    """The first autocovariances, which are zero from the horizon on."""
    horizon, series, shocks = responses.shape
    rows = responses.swapaxes(0, 1).reshape(series, horizon * shocks)
    padded = jnp.pad(rows, ((0, 0), (0, lags * shocks)))

    @jax.checkpoint  # a gradient would otherwise keep a copy of the responses for each lag
    def at_lag(lag: Array) -> Array:
        return rows @ jax.lax.dynamic_slice_in_dim(padded, lag * shocks, horizon * shocks, 1).T

    return jax.lax.map(at_lag, jnp.arange(lags))


@kernel("periods")
def _simulate(responses: Array, key: PRNGKeyArray, periods: int) -> Array:
    horizon, series, shocks = responses.shape
    # Drawn in float32, so that a key gives the same sample in either precision.
    innovations = jax.random.normal(key, (periods + horizon - 1, shocks), jnp.float32)

    @jax.checkpoint
    def add_lag(sample: Array, lag: Array) -> tuple[Array, None]:
        earlier = jax.lax.dynamic_slice_in_dim(innovations, horizon - 1 - lag, periods)
        return sample + earlier.astype(sample.dtype) @ responses[lag].T, None

    start = jnp.zeros((periods, series), responses.dtype)
    return scan(add_lag, start, jnp.arange(horizon))[0]
