"""Sobol's sequence."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray, UInt32

from jaxnum._core import kernel
from jaxnum.quadrature._interval import tabulated

MOST_POINTS = 2**30  # SciPy's Sobol points have 30 bits
MOST_SOBOL_DIMENSIONS = 21201  # in Joe and Kuo's table


@kernel("n", "dim")
def sobol_tables(n: int, dim: int, key: PRNGKeyArray | None) -> tuple[Array, Array]:
    """The 32 binary digits of about √n points for the high bits of an index, and √n for the low.

    Point i is the exclusive or of the points 2ᵏ over the bits k of i, so of one row from each.
    """
    bits = max((n - 1).bit_length(), 1)
    generators = jnp.asarray(_sobol_generators(bits, dim))
    shift = jnp.zeros(dim, jnp.uint32)
    if key is not None:
        generators, shift = _scramble(generators, key)
    low = _span(generators[: bits // 2], 2 ** (bits // 2))
    return _span(generators[bits // 2 :], -(-n // len(low))) ^ shift, low


def sobol_points(
    high: UInt32[Array, "h dim"], low: UInt32[Array, "l dim"], dtype: np.dtype, centered: bool
) -> Float[Array, "h*l dim"]:
    """The points for these rows; `centered` in their last digit, they are never 0 or 1."""
    digits = (high[:, None] ^ low).reshape(-1, low.shape[1])
    kept = min(jnp.finfo(dtype).nmant, 31)  # signed integers convert fastest
    cells = (digits >> (32 - kept)).astype(jnp.int32).astype(dtype)
    return (cells + 0.5 if centered else cells) * 2.0**-kept


def _span(generators: UInt32[Array, "bits dim"], count: int) -> UInt32[Array, "count dim"]:
    chosen = (np.arange(count)[:, None] >> np.arange(len(generators))) % 2 == 1
    return jnp.bitwise_xor.reduce(jnp.where(chosen[:, :, None], generators, 0), axis=1)


def _scramble(generators: UInt32[Array, "bits dim"], key: PRNGKeyArray) -> tuple[Array, Array]:
    """Matoušek's scramble: a random unit triangular matrix on the digits, and a digital shift."""
    noise = jax.random.bits(key, (33, generators.shape[1]), jnp.uint32)
    digit = jnp.asarray(1 << np.arange(32, dtype=np.uint32))[:, None]
    columns = digit | (noise[:32] & (digit - 1))
    terms = jnp.where(generators[:, None] & digit, columns, 0)
    return jnp.bitwise_xor.reduce(terms, axis=1), noise[32]


@tabulated
def _sobol_generators(bits: int, dim: int) -> np.ndarray:
    """Points 1, 2, 4, ... of SciPy's sequence, as 32 binary digits."""
    from scipy.stats import qmc  # importing scipy.stats takes longer than any rule

    engine = qmc.Sobol(dim, scramble=False)
    engine.random(1)
    points = []
    for bit in range(bits):
        points.append(engine.fast_forward(2**bit - engine.num_generated).random(1)[0])
    return (np.array(points) * 2.0**32).astype(np.uint32)
