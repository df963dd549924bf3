"""The stopping rules that several solvers share."""

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float


def step_is_negligible(
    step: Float[Array, " n"],
    x: Float[Array, " n"],
    extent: Float[Array, " n"],
    share: Float[Array, ""] | float,
) -> Bool[Array, ""]:
    """Whether each unknown moves by under `share` of itself, or is zero to within `share`.

    Zero has no size of its own, so it borrows `extent`, the largest that the unknown has had.
    """
    step, x = jnp.abs(step), jnp.abs(x)
    return jnp.all((step <= share * x) | (step + x <= share * extent))


def is_bad(size: Array, tol: Array | None) -> Bool[Array, ""]:
    """Whether a size computed from the start, or the tolerance, has the NaN of a bad value."""
    return jnp.isnan(size if tol is None else size + tol)
