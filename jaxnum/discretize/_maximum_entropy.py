"""The distribution on given points that has given moments and is nearest a prior."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxnum._core import (
    ArrayLike,
    Result,
    aligned,
    as_floats,
    check_shape,
    epsilon,
    kernel,
    propagate_nan,
    require,
    require_finite,
)
from jaxnum.discretize._dual import tilt
from jaxnum.discretize._rows import warn_if_unmatched

# A target counts for this share of its size in the unit of error, so that the solver's tolerance
# covers the target's own rounding a few times over and no more.
_TARGET_SHARE = 1 / 32


class MaximumEntropy(Result):
    """The solution of a maximum-entropy problem.

    Attributes:
        probabilities: One for each point.
        dual: The λ in p ∝ q exp(λ·T). It is zero for a moment that is not matched.
        error: Σᵢ pᵢ Tₗ(xᵢ) less the target, for every moment.
        matched: How many moments, counted from the first, are matched.
    """

    probabilities: Float[Array, " n"]
    dual: Float[Array, " moments"]
    error: Float[Array, " moments"]
    matched: Int[Array, ""]


def maximum_entropy(
    values: ArrayLike, targets: ArrayLike, *, log_prior: ArrayLike | None = None
) -> MaximumEntropy:
    """Minimize Σ pᵢ log(pᵢ / qᵢ) over distributions p with Σᵢ pᵢ Tₗ(xᵢ) = targets[l] for each l.

    If no distribution on the points has all the moments, it matches the longest run of them from
    the first that one can have, and `matched` counts them. Derivatives are those of that solution.

    Args:
        values: The moment functions at the points, values[i, l] = Tₗ(xᵢ), in order of importance.
            For one moment, a vector will do.
        targets: One for each moment.
        log_prior: log q up to a constant, or -inf to rule a point out. The default is uniform.

    Examples:
        >>> die = maximum_entropy([1, 2, 3, 4, 5, 6], 4.5)
        >>> print(die.probabilities.round(3))
        [0.054 0.079 0.114 0.165 0.24  0.347]

    References:
        Tanaka and Toda (2013), Economics Letters 118.
    """
    values, targets, log_prior = aligned(
        "ij,j,i", values=values, targets=targets, log_prior=log_prior
    )
    prior = {} if log_prior is None else {"log_prior": log_prior}
    values, targets, *log_q = as_floats(values=values, targets=targets, **prior)
    if values.ndim not in (1, 2) or values.size == 0:
        raise ValueError(f"values must have shape (points, moments), got shape {values.shape}")
    moments = values.size // len(values)
    if targets.ndim or moments > 1:
        check_shape("targets", targets, moments)
    if log_q:
        check_shape("log_prior", log_q[0], len(values))
        log_q = [require_log_weights("log_prior", log_q[0])]
    result = solve(require_finite("values", values), require_finite("targets", targets), *log_q)
    remedy = "No distribution on these points has the next one."
    warn_if_unmatched("maximum_entropy", result.matched, moments, remedy)
    return result


def require_log_weights(name: str, value: Array) -> Array:
    """Logarithms of weights that can be scaled to sum to one along the last axis."""
    value = require(name, value, "be finite or -inf", lambda xp, x: x < xp.inf)
    return require(name, value, "be finite somewhere", lambda xp, x: xp.isfinite(x).any(-1))


@kernel()
def solve(values: Array, targets: Array, log_prior: Array | None = None) -> MaximumEntropy:
    """`maximum_entropy` without its checks and its warning."""
    log_prior = jnp.zeros(len(values), values.dtype) if log_prior is None else log_prior
    # The derivative of log 0 is not finite, and must not reach the other points.
    log_prior = jnp.where(log_prior == -jnp.inf, -jnp.inf, log_prior)
    deviations = values.reshape(len(values), -1) - targets
    units = _units(*jax.lax.stop_gradient((deviations, targets)))
    row = tilt((deviations / units).T[None], log_prior[None])
    probabilities, dual, matched = (part[0] for part in row)
    result = MaximumEntropy(probabilities, dual / units, probabilities @ deviations, matched)
    return propagate_nan(result, values, targets, log_prior)


def _units(deviations: Float[Array, "n moments"], targets: Array) -> Float[Array, " moments"]:
    """For each moment, a size of which a few roundings are no error, whatever the user's units."""
    distances = jnp.abs(deviations)
    farthest = distances.max(0)
    nearest = jnp.where(distances > 0, distances, farthest).min(0)
    units = nearest + _TARGET_SHARE * jnp.abs(targets) + epsilon(targets.dtype) * farthest
    return jnp.where(units > 0, units, 1)
