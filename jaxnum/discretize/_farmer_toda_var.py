"""Farmer and Toda's maximum-entropy method for a Gaussian VAR(1)."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float

from jaxnum._core import (
    ArrayLike,
    aligned,
    as_floats,
    check_elements,
    check_shape,
    check_size,
    epsilon,
    fori_loop,
    is_traced,
    kernel,
    nan_unless,
    propagate_nan,
    require_covariance,
    require_finite,
    require_positive,
)
from jaxnum.discretize._ar1 import unit_grid
from jaxnum.discretize._rows import MAX_MOMENTS, normal_rows, warn_if_unmatched
from jaxnum.discretize._var_grid import half_widths, unconditional_stds
from jaxnum.markov import MarkovChain
from jaxnum.markov._chain import factored_chain

_UNIT_ROOT = 64  # a spectral radius within this many epsilons of one counts as one


def farmer_toda_var(
    n: int,
    lag: ArrayLike,
    cov: ArrayLike,
    *,
    mean: ArrayLike | None = None,
    moments: int = 2,
    n_std: ArrayLike | None = None,
) -> MarkovChain:
    """The maximum-entropy chain for x' = mean + lag (x - mean) + ε, with ε ~ N(0, cov).

    With cov = C Cᵀ by Cholesky, the variables y = C⁻¹ (x - mean) have independent innovations. Each
    gets n even points and its own maximum-entropy rows, whose product is the transition. It stays
    in those factors: only `transition` builds the dense matrix.

    Rows with `matched` of at least 2 have the exact conditional mean and covariance. If all do, the
    unconditional mean, covariance and autocovariances are exact too.

    Args:
        n: The points for each of the d variables, at least 2. The states have shape (nᵈ, d).
        lag: The (d, d) matrix of coefficients, with every eigenvalue inside the unit circle.
        cov: The covariance matrix of the innovation.
        mean: The unconditional mean, zero by default.
        moments: How many to match for each of the y, from 1 to 4. `matched` counts the fewest.
        n_std: The half-width of the grid in unconditional standard deviations of the y: one number
            or d. The default is continuous in `lag` and `cov`, and keeps unmatched rows rare.

    Examples:
        >>> chain = farmer_toda_var(7, [[0.8, 0.1], [0.0, 0.6]], [[0.04, 0.01], [0.01, 0.16]])
        >>> print(chain.states.shape, round(float(chain.std()[1]), 4), chain.matched.min())
        (49, 2) 0.5 2

    References:
        Farmer and Toda (2017), Quantitative Economics 8.
    """
    n, moments = check_size("n", n, 2), check_size("moments", moments, 1, MAX_MOMENTS)
    lag, cov, mean, n_std = aligned("ii,ii,i,i", lag=lag, cov=cov, mean=mean, n_std=n_std)
    width = {} if n_std is None else {"n_std": n_std}
    lag, cov, mean, *widths = as_floats(lag=lag, cov=cov, mean=0 if mean is None else mean, **width)
    if lag.ndim != 2 or lag.size == 0 or lag.shape[0] != lag.shape[1]:
        raise ValueError(f"lag must be a square matrix, got shape {lag.shape}")
    d = len(lag)
    check_shape("cov", cov, d, d)
    for name, value in zip(("mean", *width), (mean, *widths), strict=True):
        check_shape(name, value, *[d][: value.ndim])
    check_elements(f"n={n} for {d} variables", n**d, d, moments, n)
    chain = _farmer_toda_var(
        n,
        moments,
        _require_stable(require_finite("lag", lag)),
        require_covariance("cov", cov),
        require_finite("mean", mean),
        *map(require_positive, width, widths),
    )
    warn_if_unmatched("farmer_toda_var", chain.matched, moments, _REMEDY)
    return chain


_REMEDY = "Use more points or fewer moments, or check that stationary() makes those rows rare."


def _require_stable(lag: Float[Array, "d d"]) -> Float[Array, "d d"]:
    if is_traced(lag):
        return _nan_unless_stable(lag)
    radius = np.abs(np.linalg.eigvals(np.asarray(lag))).max()
    if radius >= 1 - _UNIT_ROOT * epsilon(lag.dtype):
        raise ValueError(
            "lag must have every eigenvalue inside the unit circle, got a spectral radius of "
            f"{radius:.6g}"
        )
    return lag


@kernel()
def _nan_unless_stable(lag: Float[Array, "d d"]) -> Float[Array, "d d"]:
    """Accelerators lack general eigenvalues, so ask whether lag to the power 1 / ε has vanished."""
    squarings = jnp.finfo(lag.dtype).nmant
    power = fori_loop(0, squarings, lambda _, a: a @ a, jax.lax.stop_gradient(lag))
    return nan_unless(jnp.all(jnp.abs(power) < np.exp(-_UNIT_ROOT)), lag)


@kernel("n", "moments")
def _farmer_toda_var(
    n: int, moments: int, lag: Array, cov: Array, mean: Array, *n_std: Array
) -> MarkovChain:
    d, root = len(lag), jnp.linalg.cholesky(cov)
    whitened = solve_triangular(root, lag @ root, lower=True)
    widths = n_std[0] * unconditional_stds(whitened) if n_std else half_widths(n, whitened)
    grids = widths[:, None] * unit_grid(n, lag.dtype)
    points = grids[jnp.arange(d)[:, None], jnp.indices((n,) * d).reshape(d, -1)]

    # The grid is symmetric, so the later half of the rows is the earlier half turned around.
    earlier = (whitened @ points)[:, : (n**d + 1) // 2]
    factors, matched = normal_rows(grids[:, None] - earlier[..., None], moments)
    factors = jnp.concatenate([factors, factors[:, : n**d // 2][:, ::-1, ::-1]], 1)
    matched = jnp.concatenate([matched, matched[:, : n**d // 2][:, ::-1]], 1).min(0)

    chain = factored_chain(mean + (root @ points).T, tuple(factors), matched)
    return propagate_nan(chain, lag, cov, mean, *n_std)
