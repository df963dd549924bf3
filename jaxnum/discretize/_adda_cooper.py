"""The equal-probability method of Adda and Cooper."""

import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float
from scipy.special import ndtri

from jaxnum._core import ScalarLike, any_member, cond, kernel, propagate_nan
from jaxnum.discretize._ar1 import check_states, require_ar1, unconditional_std
from jaxnum.discretize._normal_cells import normal_cells
from jaxnum.markov import MarkovChain
from jaxnum.quadrature import gauss_legendre

_OUTER_EDGE = 10.0  # stands in for infinity: the normal mass beyond it is 8e-24
_DECAY = 40.0  # an integral stops where its Gaussian weight has fallen by exp(-40), or 4e-18
_NODES = 32  # Gauss-Legendre nodes that integrate over so long a fall to rounding error
# Narrow intervals need fewer. These reach rounding error where the logarithm of the integrand
# changes by at most this much, and they repay their compilation from this many states on.
_FEW_NODES, _GENTLE, _MANY_STATES = 10, 4.0, 32
_BLOCK = 128  # entries computed at once, few enough that their nodes stay in cache


def adda_cooper(
    n: int, rho: ScalarLike, sigma: ScalarLike, *, mean: ScalarLike = 0.0
) -> MarkovChain:
    """The Adda-Cooper chain for x' = mean + rho (x - mean) + sigma ε, with ε ~ N(0, 1).

    The line is cut into n intervals of equal stationary probability. Each state is the mean of its
    interval, and P[i, j] is the chance that x' lies in interval j given that x lies in interval i.
    The stationary law is uniform, and the variance is always too small.

    Args:
        n: The number of states, at least 2.
        rho: The autocorrelation, strictly between -1 and 1.
        sigma: The standard deviation of the innovation.
        mean: The unconditional mean.

    Examples:
        >>> print(adda_cooper(2, 0.5, 0.1).transition.round(3))
        [[0.667 0.333]
         [0.333 0.667]]

    References:
        Adda and Cooper (2003), Dynamic Economics.
    """
    return _adda_cooper(check_states(n), *require_ar1(rho, sigma, mean))


@kernel("n")
def _adda_cooper(n: int, rho: Array, sigma: Array, mean: Array) -> MarkovChain:
    edges = np.clip(ndtri(np.arange(n + 1) / n), -_OUTER_EDGE, _OUTER_EDGE)
    edges = (edges - edges[::-1]) / 2
    centers = -n * np.diff(np.exp(-(edges**2) / 2)) / np.sqrt(2 * np.pi)
    states = mean + unconditional_std(rho, sigma) * jnp.asarray(centers, rho.dtype)

    joint = _joint_law(edges, jnp.where(rho < 0, -rho, rho))
    joint = jnp.where(rho < 0, joint[:, ::-1], joint)
    chain = MarkovChain(states, joint / joint.sum(1, keepdims=True), check=False)
    return propagate_nan(chain, rho, sigma, mean)


def _joint_law(edges: Float[np.ndarray, " n+1"], rho: Array) -> Float[Array, "n n"]:
    """P(X in interval i, Y in interval j) for standard normals with correlation rho ≥ 0."""
    n = len(edges) - 1
    # The matrix is symmetric about both diagonals, so a quarter of its entries determine it. In
    # the order of their codes, the wide intervals of the tails share the first blocks.
    low, high = np.sort(np.indices((n, n)), axis=0)
    low, high = np.where(low + high < n, (low, high), (n - 1 - high, n - 1 - low))
    codes, positions = np.unique(low * n + high, return_inverse=True)
    blocks = math.ceil(len(codes) / _BLOCK)
    padded = np.pad(codes, (0, -len(codes) % blocks), mode="edge")
    i, j = np.divmod(padded.reshape(blocks, -1), n)
    rectangles = _Rectangles(*(jnp.asarray(edges[k], rho.dtype) for k in (i, i + 1, j, j + 1)))

    @jax.checkpoint
    def block(rectangles: _Rectangles) -> Array:
        careful, quick = (functools.partial(_masses, nodes) for nodes in (_NODES, _FEW_NODES))
        if n < _MANY_STATES:
            return careful(rectangles, rho)
        steep = any_member(_is_steep(rectangles, jax.lax.stop_gradient(rho)))
        return cond(steep, careful, quick, rectangles, rho)

    above_diagonal = jax.lax.map(block, rectangles).ravel()
    return above_diagonal[positions.reshape(n, n)] * (1 + jnp.eye(n, dtype=rho.dtype))


class _Rectangles(NamedTuple):
    """The events a < X < b, c < Y < d."""

    a: Float[Array, " k"]
    b: Float[Array, " k"]
    c: Float[Array, " k"]
    d: Float[Array, " k"]


def _masses(count: int, rectangles: _Rectangles, rho: Array) -> Float[Array, " k"]:
    """The chance of each rectangle and X < Y, as an integral of positive terms over the gap Y - X.

    The gap is independent of the midpoint (X + Y) / 2, whose limits are linear in the gap between
    corners of the rectangle. All that is sharp near a unit root lies in the gap's own density.
    """
    a, b, c, d = rectangles
    gap_std, midpoint_std = jnp.sqrt(2 * (1 - rho)), jnp.sqrt((1 + rho) / 2)
    corners = jnp.stack([c - b, jnp.minimum(c - a, d - b), jnp.maximum(c - a, d - b), d - a])
    nearest = jnp.maximum(c - b, 0)
    farthest = jax.lax.stop_gradient(jnp.sqrt(nearest**2 + 2 * _DECAY * gap_std**2))
    corners = jnp.clip(corners, nearest, farthest)

    nodes, weights = (x[:, None, None] for x in gauss_legendre(count, *np.array([0, 1], a.dtype)))
    lengths = jnp.diff(corners, axis=0)
    gap = corners[:-1] + lengths * nodes
    lower, upper = jnp.maximum(a + gap / 2, c - gap / 2), jnp.minimum(b + gap / 2, d - gap / 2)
    inside = normal_cells(jnp.stack([lower, upper], -1) / midpoint_std)[..., 0]
    density = jax.scipy.stats.norm.pdf(gap / gap_std) / gap_std
    return jnp.sum(lengths * weights * density * inside, (0, 1))


def _is_steep(rectangles: _Rectangles, rho: Array) -> Bool[Array, ""]:
    """Whether any integrand of `_masses` changes too much between two corners for few nodes."""
    a, b, c, d = rectangles
    gap_std = jnp.sqrt(2 * (1 - rho))
    # The slopes of both log densities, and a term for the curvature of the gap's.
    rate = (d - a) / gap_std**2 + jnp.abs(a) + 3 / gap_std
    return jnp.any(jnp.maximum(b - a, d - c) * rate > _GENTLE)
