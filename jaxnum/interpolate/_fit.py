"""Least-squares approximation in a basis."""

import math

import jax
import jax.numpy as jnp
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Bool, Float

from jaxnum._core import (
    ArrayLike,
    aligned,
    as_float,
    astype,
    check_elements,
    check_shape,
    epsilon,
    float_dtype,
    is_traced,
    kernel,
    nan_unless,
    propagate_nan,
    require_finite,
)
from jaxnum.interpolate._basis import Basis
from jaxnum.interpolate._interpolant import Interpolant
from jaxnum.interpolate._knots import check_one_for_each
from jaxnum.interpolate._neural_basis import NeuralBasis
from jaxnum.interpolate._neural_fit import fit_network

# A singular value is zero below so many roundings of the matrix. Those of repeated points add up.
_NOISE, _MOST_NOISE = 16, 96


def fit(basis: Basis, x: ArrayLike, y: ArrayLike) -> Interpolant:
    """The member f of a basis that minimizes Σᵢ (f(xᵢ) - yᵢ)².

    At a linear basis's own `nodes` this interpolates. To keep a function positive, fit its
    logarithm. A `NeuralBasis` gets a local minimum, with a slight penalty on the weights so that
    one exists.

    Args:
        basis: A `ChebyshevBasis`, a `SplineBasis` or a `NeuralBasis`.
        x: The points, in any order and with repeats if need be: shape (m,) or (m, d). For a linear
            basis they must determine every coefficient.
        y: The values, shape (m, ...).

    Returns:
        `basis.function(coefficients)`.

    Examples:
        >>> from jaxnum.interpolate import ChebyshevBasis
        >>> line = fit(ChebyshevBasis(1, 0.0, 2.0), [0, 1, 2], [0, 2, 1])
        >>> round(float(line(2.0)), 4)
        1.5
    """
    if not isinstance(basis, Basis):
        raise ValueError(f"basis must be a Basis, such as a ChebyshevBasis, got {basis!r:.60}")
    x, y = aligned("i,i", x=x, y=y)
    # A basis has float64 bounds even if they were given as Python numbers, so float32 data prevail.
    dtype = min(float_dtype(basis, x, y), float_dtype(x, y), key=lambda dtype: dtype.itemsize)
    x, y = as_float("x", x, dtype), as_float("y", y, dtype)
    check_shape("x", x, "m", *basis.lower.shape)
    check_one_for_each("y", y, "x", len(x))
    fewest = basis.size if basis.is_linear else 1
    if len(x) < fewest:
        raise ValueError(f"x must hold {fewest} or more points for this basis, got {len(x)}")
    check_elements(f"a basis of size {basis.size} at {len(x)} points", len(x), basis.size)
    x, y = require_finite("x", x), require_finite("y", y)
    if isinstance(basis, NeuralBasis):
        return fit_network(basis, x, y)
    function, determined = _fit(basis, x, y)
    if not is_traced(determined) and not determined and not is_traced(basis, x):
        raise ValueError(
            f"x must determine all {basis.size} coefficients, got points that leave some free: "
            "spread distinct points over the whole domain, or choose a smaller basis"
        )
    return function


@kernel()
def _fit(basis: Basis, x: Array, y: Array) -> tuple[Interpolant, Bool[Array, ""]]:
    basis = astype(basis, x.dtype)
    # The normal equations would square the condition number.
    q, r = jnp.linalg.qr(basis._matrix(x))
    coefficients = solve_triangular(r, q.T @ y.reshape(len(y), y[0].size))
    determined = _has_full_rank(jax.lax.stop_gradient(r), len(x))
    function = basis._function(coefficients.reshape(basis.size, *y.shape[1:]))
    return propagate_nan(nan_unless(determined, function), x, y), determined


def _has_full_rank(r: Float[Array, "n n"], points: int) -> Bool[Array, ""]:
    """By a step of inverse iteration, which costs O(n²) where the singular values cost O(n³)."""
    arbitrary = jnp.cos(jnp.arange(len(r), dtype=r.dtype) * math.sqrt(2))
    direction = solve_triangular(r, arbitrary, trans=1)
    smallest = 1 / jnp.linalg.norm(solve_triangular(r, direction / jnp.linalg.norm(direction)))
    noise = min(_NOISE + 2 * math.sqrt(points), _MOST_NOISE)
    return smallest > noise * epsilon(r.dtype) * jnp.linalg.norm(r)
