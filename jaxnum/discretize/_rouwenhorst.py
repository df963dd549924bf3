"""Rouwenhorst's method."""

import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxnum._core import ScalarLike, kernel, propagate_nan, scan
from jaxnum.discretize._ar1 import check_states, require_ar1, unconditional_std, unit_grid
from jaxnum.markov import MarkovChain

_TABULATED = 32  # up to this n, a table of n³ coefficients fits in a processor's cache


def rouwenhorst(
    n: int, rho: ScalarLike, sigma: ScalarLike, *, mean: ScalarLike = 0.0
) -> MarkovChain:
    """Rouwenhorst's chain for x' = mean + rho (x - mean) + sigma ε, with ε ~ N(0, 1).

    The state counts the heads among n - 1 coins, each of which keeps its side with probability
    (1 + rho) / 2. The conditional mean and variance are exact in every state, at any persistence.
    The stationary law is binomial, so it nears the normal only slowly as n grows.

    Args:
        n: The number of states, at least 2.
        rho: The autocorrelation, strictly between -1 and 1.
        sigma: The standard deviation of the innovation.
        mean: The unconditional mean.

    Examples:
        >>> chain = rouwenhorst(3, 0.6, 0.1)
        >>> print(chain.transition[0].round(2), round(float(chain.std()), 3))
        [0.64 0.32 0.04] 0.125

    References:
        Rouwenhorst (1995), in Cooley (ed.), Frontiers of Business Cycle Research.
        Kopecky and Suen (2010), Review of Economic Dynamics 13.
    """
    return _rouwenhorst(check_states(n), *require_ar1(rho, sigma, mean))


@kernel("n")
def _rouwenhorst(n: int, rho: Array, sigma: Array, mean: Array) -> MarkovChain:
    # Spoiling the inputs saves a pass over the matrix.
    rho, sigma = propagate_nan((rho, sigma), rho, sigma, mean)
    states = mean + rouwenhorst_grid(n, unconditional_std(rho, sigma))
    return MarkovChain(states, coin_transition(n, (1 + rho) / 2, (1 - rho) / 2), check=False)


def rouwenhorst_grid(n: int, std: Array) -> Float[Array, " n"]:
    """The even grid on which the binomial law has mean zero and this standard deviation."""
    return math.sqrt(n - 1) * std * unit_grid(n, std.dtype)


def coin_transition(n: int, stay: Array, flip: Array) -> Float[Array, "n n"]:
    """The chance that i heads among n - 1 coins become j, as a sum of positive terms.

    A small matrix is a tabulated polynomial. In a large one, a block of neighboring rows differs
    only in a few coins, so it is a small matrix convolved with the law of all the other coins.
    """
    if n <= _TABULATED:
        flips = np.arange(n)
        chances = _powers(stay, n - 1 - flips) * _powers(flip, flips)
        return (chances @ jnp.asarray(_ways(n), stay.dtype)).reshape(n, n)
    size = _TABULATED
    few_coins = coin_transition(size, stay, flip)
    first_rows = np.minimum(np.arange(0, n, size), n - size)  # the last block overlaps

    def fill(matrix: Array, block: tuple[Array, Array]) -> tuple[Array, None]:
        first_row, other_coins = block
        # Written out, the sum goes straight into the matrix and needs no memory of its own.
        padded = jnp.pad(other_coins, size - 1)
        rows = sum(few_coins[:, k, None] * padded[size - 1 - k :][:n] for k in range(size))
        return jax.lax.dynamic_update_slice_in_dim(matrix, rows, first_row, 0), None

    blocks = jnp.asarray(first_rows), _heads_law(first_rows, n - size, stay, flip)
    return scan(fill, jnp.zeros((n, n), stay.dtype), blocks)[0]


def _heads_law(heads: np.ndarray, coins: int, stay: Array, flip: Array) -> Float[Array, "k _"]:
    """The law of tomorrow's heads among `coins` coins, in a row for each count of heads today."""

    def add_coin(law: Array, is_heads: Array) -> tuple[Array, None]:
        up, down = jnp.where(is_heads, stay, flip), jnp.where(is_heads, flip, stay)
        return down * law + up * jnp.pad(law[:, :-1], ((0, 0), (1, 0))), None

    none = jnp.zeros((len(heads), coins + 1), stay.dtype).at[:, 0].set(1)
    law, _ = scan(add_coin, none, jnp.arange(coins)[:, None, None] < heads[:, None])
    return law / law.sum(1, keepdims=True)  # the rounding of stay + flip compounds with each coin


def _powers(base: Array, exponents: np.ndarray) -> Array:
    """Powers by repeated squaring, which is several times faster than `pow`."""
    result = jnp.ones(exponents.shape, base.dtype)
    for bit in range(int(exponents.max()).bit_length()):
        result = result * jnp.where(exponents >> bit & 1, base, 1)
        base = base * base
    return result


@functools.cache
def _ways(n: int) -> Float[np.ndarray, "n n*n"]:
    """Entry [t, n i + j] counts the sets of t coins whose flipping turns i heads into j."""
    ways = np.zeros((n, n, n))
    for heads in range(n):
        for lost, won in np.ndindex(heads + 1, n - heads):
            count = math.comb(heads, lost) * math.comb(n - 1 - heads, won)
            ways[lost + won, heads, heads - lost + won] = count
    return ways.reshape(n, n * n)
