"""Farmer and Toda's maximum-entropy method for an AR(p) with Gaussian-mixture shocks."""

from jaxtyping import Array

from jaxnum._core import (
    ArrayLike,
    ScalarLike,
    aligned,
    as_floats,
    as_scalars,
    check_shape,
    check_size,
    float_dtype,
    kernel,
    propagate_nan,
    require,
    require_between,
    require_finite,
    require_positive,
    require_probabilities,
)
from jaxnum.discretize._arp import autoregressive_chain, check_lags, is_stationary
from jaxnum.discretize._rows import MAX_MOMENTS, REMEDY, warn_if_unmatched
from jaxnum.discretize._shocks import standardize_mixture
from jaxnum.markov import MarkovChain


def farmer_toda_mixture(
    n: int,
    rho: ArrayLike,
    *,
    weights: ArrayLike,
    means: ArrayLike,
    stds: ArrayLike,
    mean: ScalarLike = 0.0,
    moments: int = 4,
    n_std: ScalarLike | None = None,
) -> MarkovChain:
    """The maximum-entropy chain for x' = mean + Σₖ rho[k] (x₋ₖ - mean) + ε - E ε, ε a mixture.

    The shock is centered, so `mean` is the unconditional mean whatever `means` are. A row that
    cannot have all the moments keeps the longest run of them that it can, which the chain's
    `matched` counts.

    Args:
        n: The number of values of x, at least 2.
        rho: The autocorrelation, or the p coefficients of a stationary AR(p). With p > 1 there are
            nᵖ states (x, x₋₁, ...), of shape (nᵖ, p).
        weights: The probability of each normal component of ε; they sum to one.
        means: The mean of each component.
        stds: The standard deviation of each component.
        mean: The unconditional mean.
        moments: How many to match, of the conditional mean, variance, skewness and kurtosis.
        n_std: The distance from the mean to either end of the even grid, in unconditional standard
            deviations. By default the grid is `farmer_toda`'s, extended toward heavy tails.

    Examples:
        >>> disaster = {"weights": [0.98, 0.02], "means": [0.0, -0.2], "stds": [0.02, 0.05]}
        >>> chain = farmer_toda_mixture(21, 0.2, **disaster)
        >>> round(float(chain.autocorrelation()), 4), int(chain.matched.min())
        (0.2, 4)

    References:
        Farmer and Toda (2017), Quantitative Economics 8.
    """
    n, moments = check_size("n", n, 2), check_size("moments", moments, 1, MAX_MOMENTS)
    weights, means, stds = aligned("i,i,i", weights=weights, means=means, stds=stds)
    dtype = float_dtype(rho, weights, means, stds, mean, n_std)
    rho, weights, means, stds = as_floats(dtype, rho=rho, weights=weights, means=means, stds=stds)
    mean, *width = as_scalars(dtype, mean=mean, **({} if n_std is None else {"n_std": n_std}))
    check_shape("weights", weights, "components")
    check_shape("means", means, len(weights))
    check_shape("stds", stds, len(weights))
    if rho.ndim > 1 or rho.size == 0:
        raise ValueError(f"rho must be a number or a vector of lags, got shape {rho.shape}")
    check_lags(n, rho.size)
    chain = _farmer_toda_mixture(
        n,
        moments,
        require("rho", rho, "describe a stationary process", is_stationary)
        if rho.ndim
        else require_between("rho", rho, -1.0, 1.0),
        require_probabilities("weights", weights),
        require_finite("means", means),
        require_positive("stds", stds),
        require_finite("mean", mean),
        *(require_positive("n_std", value) for value in width),
    )
    warn_if_unmatched("farmer_toda_mixture", chain.matched, moments, REMEDY)
    return chain


@kernel("n", "moments")
def _farmer_toda_mixture(
    n: int,
    moments: int,
    rho: Array,
    weights: Array,
    means: Array,
    stds: Array,
    mean: Array,
    *n_std: Array,
) -> MarkovChain:
    shock, std = standardize_mixture(weights, means, stds)
    chain = autoregressive_chain(n, moments, rho.reshape(-1), shock, std, mean, *n_std)
    return propagate_nan(chain, rho, std, mean, *n_std)
