"""The real roots of a Chebyshev series, from the eigenvalues of its colleague matrix."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxnum._core import elementwise_solver, epsilon, implicit, scan
from jaxnum.polynomials._clenshaw import clenshaw, differentiate

_NOISE = 4  # units of rounding in a coefficient, relative to the sum of all their sizes
_POLISHING_STEPS = 2  # a simple eigenvalue has half of its digits, and each step doubles them


def real_roots(coefficients: Float[Array, " n"]) -> Float[Array, " n-1"]:
    """The roots in [-1, 1], ascending, padded with NaN (Good 1961)."""
    if len(coefficients) == 1:
        return coefficients[:0]

    # The condition needs the mask of true roots, so the search runs before `implicit` does.
    t, found = _find(jax.lax.stop_gradient(coefficients))
    roots, _, _ = implicit(
        lambda: (t, jnp.array(True), None),
        lambda t: jnp.where(found, clenshaw(coefficients, t), t),
        elementwise_solver,
    )
    return jnp.where(found, roots, jnp.nan)


def _find(coefficients: Array) -> tuple[Float[Array, " n-1"], Bool[Array, " n-1"]]:
    c = coefficients / jnp.abs(coefficients).sum()
    c = jnp.where(jnp.isfinite(c), c, 0)  # LAPACK may not return from a matrix that holds NaN
    eps, slopes = epsilon(c.dtype), differentiate(c)
    eigenvalues = jnp.linalg.eigvals(_colleague(c))
    start = jnp.clip(eigenvalues.real, -1, 1)
    # Rounding moves a root of multiplicity m by eps^(1/m), and off the real line too.
    reach = _NOISE * eps**0.25
    near = jnp.abs(eigenvalues - start) <= reach

    def polish(t: Array, _: None) -> tuple[Array, None]:
        value = clenshaw(c, t)
        moved = jnp.clip(t - value / clenshaw(slopes, t), -1, 1)
        better = (jnp.abs(clenshaw(c, moved)) < jnp.abs(value)) & (jnp.abs(moved - t) <= eps**0.5)
        return jnp.where(better, moved, t), None

    t, _ = scan(polish, start, length=_POLISHING_STEPS)
    noise = _NOISE * eps * (len(c) + jnp.abs(clenshaw(slopes, t)))
    # Testing half way to the eigenvalue too keeps a root at an end from vouching for one outside.
    halfway = clenshaw(c, jnp.where(eigenvalues.real == start, t, (eigenvalues.real + start) / 2))
    found = near & (jnp.abs(clenshaw(c, t)) <= noise) & (jnp.abs(halfway) <= len(c) * noise)
    t = jnp.sort(jnp.where(found, t, jnp.inf))
    return jnp.where(t <= 1, t, 0), t <= 1


def _colleague(c: Float[Array, " n"]) -> Float[Array, "n-1 n-1"]:
    """Multiplication by t modulo the series, cut at its last coefficient that is not noise.

    The rows left over hold the eigenvalue 2, outside the domain.
    """
    degree = jnp.max(jnp.where(jnp.abs(c) > _NOISE * epsilon(c.dtype), jnp.arange(len(c)), 0))
    row, column = jnp.indices((len(c) - 1, len(c) - 1))
    weight = jnp.where(row == 0, 1, 0.5).astype(c.dtype)  # t T₀ = T₁, and t Tₖ = (Tₖ₋₁ + Tₖ₊₁) / 2
    reduction = jnp.where(row == degree - 1, c[:-1] / c[degree], 0)
    matrix = weight * ((jnp.abs(row - column) == 1) - reduction)
    return jnp.where(jnp.maximum(row, column) < degree, matrix, 2 * (row == column))
