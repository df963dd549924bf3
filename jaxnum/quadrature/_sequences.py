"""Equidistributed sequences in the unit cube."""

import decimal
import math
from decimal import Decimal

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jaxnum._core import epsilon
from jaxnum.quadrature._sobol import sobol_points, sobol_tables

SEQUENCES = ("sobol", "halton", "weyl", "niederreiter", "haber", "primes")
MOST_PRIMES = 10**7  # their sieve takes 190 MB


def unit_points(
    sequence: str, n: int, dim: int, dtype: np.dtype, key: PRNGKeyArray | None
) -> Float[Array, "n dim"]:
    """The first n points. With a key, each is uniform on the open cube."""
    if sequence == "sobol":
        return sobol_points(*sobol_tables(n, dim, key), dtype, centered=key is not None)[:n]
    points = _halton(n, dim, dtype) if sequence == "halton" else _rotation(sequence, n, dim, dtype)
    if key is None:
        return points
    return off_the_faces(_fraction(points + jax.random.uniform(key, (dim,), dtype)))


def off_the_faces(points: Array) -> Array:
    """Keep random points from rounding to 0 or 1, where a quantile function is infinite."""
    margin = epsilon(points.dtype) / 2
    return jnp.clip(points, margin, 1 - margin)


def _fraction(x: Array) -> Array:
    return x - jnp.floor(x)


def _halton(n: int, dim: int, dtype: np.dtype) -> Array:
    """Coordinate j of point i mirrors the digits of i in the j-th prime base."""
    bases = _primes(dim)
    # As for Sobol points, one short table serves both the low and the high digits.
    blocks = bases.copy()
    while (short := blocks**2 < n).any():
        blocks[short] *= bases[short]
    rest = np.arange(min(blocks.max(), n))[:, None]
    mirrored, place = np.zeros((len(rest), dim)), 1.0
    while rest.any():
        rest, digits = np.divmod(rest, bases)
        place = place / bases
        mirrored += digits * place
    table, j = jnp.asarray(mirrored, dtype), jnp.arange(dim)
    high, low = jnp.divmod(jnp.arange(n, dtype=jnp.uint32)[:, None], blocks.astype(np.uint32))
    return table[low, j] + table[high, j] / blocks.astype(dtype)


def _rotation(sequence: str, n: int, dim: int, dtype: np.dtype) -> Array:
    """The fractional parts of t α, Haber's t (t + 1) α / 2, or pₜ α, for t = 1, ..., n.

    In floating point the whole part would crowd out their digits. So the first 32 bits of α are
    multiplied as integers, whose overflow discards it exactly.
    """
    with decimal.localcontext(prec=50):
        if sequence == "niederreiter":
            angles = [2 ** (Decimal(j) / (dim + 1)) for j in range(1, dim + 1)]
        else:
            angles = [Decimal(int(p)).sqrt() for p in _primes(dim)]
        leading, trailing = zip(*(divmod(angle % 1 * 2**32, 1) for angle in angles), strict=True)
    t = jnp.arange(1, n + 1, dtype=jnp.uint32)[:, None]
    if sequence == "primes":
        t = jnp.asarray(_primes(n).astype(np.uint32))[:, None]
    factors = [(t + 1) // 2, t | 1] if sequence == "haber" else [t]
    wrapped = math.prod(factors) * jnp.asarray(np.array([int(v) for v in leading], np.uint32))
    rest = math.prod(f.astype(dtype) for f in factors) * jnp.asarray(np.array(trailing, dtype))
    return _fraction(wrapped.astype(dtype) * 2.0**-32 + _fraction(rest * 2.0**-32))


def _primes(count: int) -> np.ndarray:
    # Rosser's bound on the k-th prime, which holds from the sixth on.
    k = max(count, 6)
    is_prime = np.ones(int(k * math.log(k * math.log(k))) + 1, bool)
    for p in range(2, math.isqrt(len(is_prime)) + 1):
        if is_prime[p]:
            is_prime[p * p :: p] = False
    return np.flatnonzero(is_prime)[2 : count + 2]
