"""What the methods for x' = mean + rho (x - mean) + sigma ε share."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxnum._core import (
    ScalarLike,
    as_scalars,
    check_elements,
    check_size,
    require_between,
    require_finite,
    require_positive,
)


def check_states(n: int, minimum: int = 2) -> int:
    """A number of states whose transition matrix is within the size limit."""
    n = check_size("n", n, minimum)
    check_elements(f"n={n}", n, n)
    return n


def require_ar1(
    rho: ScalarLike, sigma: ScalarLike, mean: ScalarLike, **positive: ScalarLike
) -> tuple[Array, ...]:
    """A stationary AR(1)'s parameters, then any further positive scalars, in one precision."""
    rho, sigma, mean, *others = as_scalars(rho=rho, sigma=sigma, mean=mean, **positive)
    return (
        require_between("rho", rho, -1.0, 1.0),
        require_positive("sigma", sigma),
        require_finite("mean", mean),
        *map(require_positive, positive, others),
    )


def unconditional_std(rho: Array, sigma: Array | float = 1.0) -> Array:
    """The stationary standard deviation, sigma / √(1 - rho²)."""
    # The factored form keeps every digit near a unit root.
    return sigma / jnp.sqrt((1 - rho) * (1 + rho))


def unit_grid(n: int, dtype: np.dtype) -> Float[Array, " n"]:
    """Even points on [-1, 1], exactly symmetric about zero."""
    return jnp.asarray(np.arange(1 - n, n, 2) / (n - 1), dtype)


def least_variance(offset: Array, spacing: Array) -> Array:
    """The variance that an even grid forces on a law whose mean is up to `offset` from a point."""
    offset = jnp.minimum(offset, spacing / 2)
    return offset * (spacing - offset)
