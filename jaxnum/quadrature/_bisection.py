"""The eigenvalues of a Jacobi matrix, closely enough for Newton's method to start from.

Bisection takes O(n) memory, and unlike `eigh` it runs on a whole batch of matrices at once.
"""

import math

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxnum._core import entrywise, epsilon, fori_loop, scan
from jaxnum._core._compiler import at_once, least

_SPARE_BITS = 4  # no two nodes are closer than range / n², and Newton's method starts well inside
_UNROLLED = 20  # rows, up to which a recurrence is written out and its polynomial cannot underflow
_SHARPENING_STEPS = 3  # they take the error from that of bisection to rounding


def rough_eigenvalues(
    diagonal: Float[Array, " n"], off_diagonal: Float[Array, " n-1"]
) -> tuple[Float[Array, " n"], Float[Array, ""], Array]:
    """The eigenvalues, a bound on their range, and a bound on their error."""
    n = len(diagonal)
    padded = jnp.pad(off_diagonal, 1)
    radius = padded[:-1] + padded[1:]
    lowest, minus_highest = at_once(least(diagonal - radius), least(-diagonal - radius))
    width = -minus_highest - lowest
    if n == 1:
        return diagonal, width, width
    rows = (diagonal - lowest) / width, (padded[:-1] / width) ** 2
    x, error = entrywise(_isolate, rows, np.arange(n, dtype=np.int32))
    return lowest + width * x, width, width * error


def _isolate(rows: tuple[Array, Array], ranks: Array) -> tuple[Array, Array]:
    """The eigenvalues in [0, 1] that have so many others below them, and their errors."""
    n = len(rows[0])
    bits = math.ceil(2 * math.log2(n)) + _SPARE_BITS
    # Written out, the recurrences repay their compilation only on many eigenvalues at once.
    unrolled = ranks.ndim > 0 and n <= _UNROLLED
    x, error = _bisect(*rows, ranks, bits, unrolled), 0.5**bits
    return _sharpen(*rows, x, error) if unrolled else (x, jnp.full_like(x, error))


def _bisect(diagonal: Array, couplings: Array, ranks: Array, bits: int, unrolled: bool) -> Array:
    """The negative pivots of J - x count the eigenvalues below x."""

    def halve(x: Array, step: Array) -> tuple[Array, None]:
        def eliminate(state: tuple[Array, Array], row: tuple[Array, Array]) -> tuple[tuple, None]:
            pivot = row[0] - x - row[1] / state[0]
            return (pivot, state[1] + (pivot < 0)), None

        start = jnp.ones_like(x), jnp.zeros_like(ranks)
        (_, below), _ = scan(eliminate, start, (diagonal, couplings), unroll=unrolled)
        return jnp.where(below > ranks, x - step, x + step), None

    steps = np.array([0.5 ** (bit + 2) for bit in range(bits)], diagonal.dtype)
    return scan(halve, jnp.full(ranks.shape, 0.5, diagonal.dtype), steps)[0]


def _sharpen(diagonal: Array, couplings: Array, x: Array, error: float) -> tuple[Array, Array]:
    """Newton's method on det(x - J), which is far cheaper than one that keeps relative digits."""

    def newton_step(_: int, x: Array) -> Array:
        previous, value, previous_slope, slope = 0.0, 1.0, 0.0, 0.0
        for a, b in zip(diagonal, couplings, strict=True):
            previous_slope, slope = slope, value + (x - a) * slope - b * previous_slope
            previous, value = value, (x - a) * value - b * previous
        return x - value / slope

    sharp = fori_loop(0, _SHARPENING_STEPS, newton_step, x)
    trusted = jnp.abs(sharp - x) <= error
    return jnp.where(trusted, sharp, x), jnp.where(trusted, len(diagonal) * epsilon(x.dtype), error)
