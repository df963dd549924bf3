"""The growth model's moments, measured in data."""

from types import ModuleType

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxnum._core import (
    ArrayLike,
    aligned,
    as_floats,
    check_shape,
    check_size,
    epsilon,
    kernel,
    propagate_nan,
    require,
    require_finite,
    require_positive,
)


def growth_targets(
    output: ArrayLike, consumption: ArrayLike, investment: ArrayLike
) -> dict[str, Float[Array, ""]]:
    """The sample counterparts of `GrowthModel.moments`.

    They are the standard deviation and first autocorrelation of linearly detrended log output,
    from autocovariances that divide by the sample size, and the mean of investment /
    (investment + consumption).

    Args:
        output: Real output per head, in levels, with one entry a period.
        consumption: Real consumption in the same periods.
        investment: Real investment, in the units of consumption.

    Examples:
        >>> from jaxnum import datasets
        >>> us = datasets.us_macro()
        >>> targets = growth_targets(us["realgdp"] / us["pop"], us["realcons"], us["realinv"])
        >>> round(float(targets["output_std"]), 5)
        0.03371
    """
    output, consumption, investment = aligned(
        "t,t,t", output=output, consumption=consumption, investment=investment
    )
    output, consumption, investment = as_floats(
        output=output, consumption=consumption, investment=investment
    )
    check_shape("output", output, "periods")
    check_shape("consumption", consumption, len(output))
    check_shape("investment", investment, len(output))
    check_size("the number of periods", len(output), 4)
    output = require_positive("output", output)
    return _targets(
        require("output", output, "vary around its exponential trend", _varies),
        require_positive("consumption", consumption),
        require_finite("investment", investment),
    )


def _varies(xp: ModuleType, output: Array) -> Array:
    logs = xp.log(output)
    return xp.abs(xp.diff(logs, 2)).max() > 16 * epsilon(logs.dtype) * (1 + xp.abs(logs).max())


@kernel()
def _targets(output: Array, consumption: Array, investment: Array) -> dict[str, Array]:
    time = jnp.linspace(-1, 1, len(output), dtype=output.dtype)
    logs = jnp.log(output) - jnp.log(output).mean()
    cycle = logs - time * (time @ logs) / (time @ time)
    targets = {
        "output_std": cycle.std(),
        "output_autocorrelation": cycle[1:] @ cycle[:-1] / (cycle @ cycle),
        "investment_share": jnp.mean(investment / (investment + consumption)),
    }
    return propagate_nan(targets, output, consumption, investment)
