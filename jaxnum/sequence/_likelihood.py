"""The exact normal likelihood of a moving average, from the covariance of the whole sample."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxnum._core import (
    ArrayLike,
    aligned,
    as_floats,
    check_elements,
    check_shape,
    is_traced,
    kernel,
    nan_unless,
    require,
    require_nonnegative,
)
from jaxnum.sequence._factorizations import inverse_cholesky, normal_exponent
from jaxnum.sequence._horizon import warn_unless_died_out
from jaxnum.sequence._moving_average import checked_responses, lagged_products

_HIDDEN_BY_NOISE = 1e-3  # a response this small beside the measurement error is never seen


def log_likelihood(
    responses: ArrayLike, data: ArrayLike, *, noise: ArrayLike = 0.0, by_date: bool = False
) -> Float[Array, "*dates"]:
    """The log density of the data under y[t] = Σ responses[j] ε[t - j] + noise u[t].

    The innovations ε and the errors u are independent standard normals. The density is exact, and
    includes the 2π. A plain call warns if a series' responses end above 1% of their peak.

    Args:
        responses: `[t, series, shock]`, to an innovation of one standard deviation.
        data: `[t, series]`, as deviations from the steady state. NaN marks a missing value.
        noise: The standard deviation of measurement error: one for all series, or one for each.
            No more series than there are shocks can do without it.
        by_date: Return each date's log density given the dates before it, in place of their sum.
            Standard errors from the scores need these.

    Examples:
        >>> print(f"{log_likelihood([[[2.0]], [[0.0]]], [[1.0], [float('nan')]]):.4f}")
        -1.7371
    """
    data, noise = aligned("ts,s", data=data, noise=noise)
    responses, data, noise = as_floats(responses=responses, data=data, noise=noise)
    responses = checked_responses(responses)
    _, series, shocks = responses.shape
    data = data[:, None] if data.ndim == 1 and series == 1 else data
    check_shape("data", data, "t", series)
    if not len(data):
        raise ValueError("data must hold at least one date, got none")
    if noise.ndim:
        check_shape("noise", noise, series)
    check_elements(f"data of shape {data.shape}", data.size, data.size)
    data = require("data", data, "be finite, or NaN where missing", lambda xp, y: ~xp.isinf(y))
    noise = require_nonnegative("noise", noise)

    def leaves_enough_shocks(xp: Any, noise: Array, data: Array) -> Array:
        return xp.sum(~xp.isnan(data) & (noise == 0), axis=1).max() <= shocks

    allowed = (
        f"be positive for at least {series - shocks} of the {series} series, since with more "
        f"series than shocks ({shocks}) their covariance is singular"
    )
    noise = require("noise", noise, allowed, leaves_enough_shocks, data)
    result = _log_likelihood(responses, data, noise, bool(by_date))
    if not is_traced(result):
        _report(np.asarray(result), np.asarray(responses), np.broadcast_to(noise, series))
    return result


def _report(result: np.ndarray, responses: np.ndarray, noise: np.ndarray) -> None:
    if np.isnan(result).any():
        raise ValueError(
            "responses give the data a singular covariance: some series does not move, or is a "
            "combination of the others and their lags. Drop it, or give it noise"
        )
    names = [f"The response of series {i}" for i in range(len(noise))]
    warn_unless_died_out(
        dict(zip(names, responses.swapaxes(0, 1), strict=True)),
        dict(zip(names, _HIDDEN_BY_NOISE * noise, strict=True)),
    )


@kernel("by_date")
def _log_likelihood(responses: Array, data: Array, noise: Array, by_date: bool) -> Array:
    # A missing value becomes an independent standard normal at zero, which adds only its 2π.
    observed = ~jnp.isnan(data)
    seen, sample = observed.ravel(), jnp.where(observed, data, 0).ravel()
    covariance = _sample_covariance(responses, noise, len(data))
    covariance = jnp.where(seen[:, None] & seen, covariance, jnp.eye(len(seen), dtype=data.dtype))
    constants = math.log(2 * math.pi) * observed.sum(1).astype(data.dtype)
    if by_date:
        whiten = inverse_cholesky(covariance)
        exponents = (whiten @ sample) ** 2 - 2 * jnp.log(jnp.diagonal(whiten))
        result = -(exponents.reshape(data.shape).sum(1) + constants) / 2
    else:
        result = -(normal_exponent(covariance, sample) + constants.sum()) / 2
    return nan_unless(~jnp.isnan(noise).any() & ~jnp.isnan(responses).any(), result)


def _sample_covariance(responses: Array, noise: Array, dates: int) -> Float[Array, "n n"]:
    """The covariance of all series at all dates, ordered by date."""
    series = responses.shape[1]
    ahead = lagged_products(responses, dates)
    ahead = ahead.at[0].add(noise**2 * jnp.eye(series, dtype=noise.dtype))
    band = jnp.concatenate([ahead[:0:-1].mT, ahead]).swapaxes(0, 1).reshape(series, -1)

    def rows(date: Array) -> Array:
        return jax.lax.dynamic_slice_in_dim(band, (dates - 1 - date) * series, dates * series, 1)

    return jax.lax.map(rows, jnp.arange(dates)).reshape(dates * series, dates * series)
