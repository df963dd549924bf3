"""Lagrange and Hermite interpolation by one polynomial, in barycentric form.

With xₖ the node nearest to x and Lⱼ the Lagrange polynomials, whose weights are wⱼ,

    p(x) = yₖ + (x - xₖ) Lₖ(x) Σ_{j≠k} (wⱼ / wₖ) (yⱼ - yₖ) / (x - xⱼ).

This is the first barycentric formula, which is backward stable for any nodes and outside them
(Higham 2004). Taking the nearest node out of the sum leaves no 0 / 0, so automatic derivatives of
any order are right at the nodes and next to them.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxnum._core import ArrayLike, kernel, propagate_nan, scan
from jaxnum.interpolate._chebyshev import Chebyshev, cosine_transform, nodes_between
from jaxnum.interpolate._extrapolation import OF_DERIVATIVE, check_extrapolate, per_point
from jaxnum.interpolate._interpolant import Univariate
from jaxnum.interpolate._knots import as_data
from jaxnum.interpolate._search import count_passed, take

_GOLDEN = (5**0.5 - 1) / 2


class Barycentric(Univariate):
    """The polynomial of least degree with the values `y`, and any `slopes`, at the nodes `x`.

    It keeps no weights, which training would part from the nodes. A call finds them in O(n²).
    """

    x: Float[Array, " n"]
    y: Float[Array, "n *values"]
    slopes: Float[Array, "n *values"] | None

    def _domain(self) -> tuple[Array, Array]:
        return self.x[0], self.x[-1]

    def _width(self) -> Array:
        return self.x[-1] - self.x[0] if len(self.x) > 1 else 1 + jnp.abs(self.x[0])

    def _value(self, x: Array) -> Array:
        # In units of a quarter of the range, products of distances between good nodes are near one.
        unit = jax.lax.stop_gradient(self._width()) / 4
        log_weights, weights, self_slopes = _weights(self.x, unit)
        k = count_passed(self.x[:-1] + jnp.diff(self.x) / 2, x)
        nearest, height = take(self.x, k), take(self.y, k)
        offset = (x - nearest) / unit

        def term(j: Array) -> tuple[Array, Array]:
            gap = jnp.where(j == k, 1, (nearest - self.x[j]) / unit)
            inverse = per_point(jnp.where(j == k, 0, 1 / (gap + offset * (j != k))), height)
            quotient = (self.y[j] - height) * inverse
            if self.slopes is not None:
                slope = quotient * (1 - 2 * self_slopes[j] * per_point(gap + offset, height))
                quotient = weights[j] * (slope + self.slopes[j] * unit) * inverse
            return jnp.log1p(jnp.where(j == k, 0, offset / gap)), weights[j] * quotient

        log_lagrange, others = _sum_over_nodes(term, len(self.x))
        ratio = offset * (1 - 2 * (k % 2)) * jnp.exp(log_lagrange - take(log_weights, k))
        ratio = per_point(ratio, height)
        if self.slopes is None:
            return height + ratio * others
        own = per_point((x - nearest) * jnp.exp(2 * log_lagrange), height) * take(self.slopes, k)
        return height + own + ratio * (ratio * others)

    def _differentiated(self) -> "Barycentric":
        def slope(fn: Callable[[Array], Array]) -> Callable[[Array], Array]:
            return lambda x: jax.jvp(fn, (x,), (jnp.ones_like(x),))[1]

        extrapolate = OF_DERIVATIVE[self.extrapolate]
        if self.slopes is None:
            return Barycentric(self.x, slope(self._value)(self.x), None, extrapolate=extrapolate)
        return Barycentric(
            self.x, self.slopes, slope(slope(self._value))(self.x), extrapolate=extrapolate
        )

    def _area(self, a: Array, b: Array) -> Array:
        terms = len(self.x) * (1 if self.slopes is None else 2)
        lower, upper = self.x[0], self.x[0] + self._width()
        coefficients = cosine_transform(self._value(nodes_between(terms, lower, upper)))
        return Chebyshev(coefficients, lower, upper)._area(a, b)


def lagrange(x: ArrayLike, y: ArrayLike, *, extrapolate: str = "polynomial") -> Barycentric:
    """The polynomial of degree n - 1 through n points (xᵢ, yᵢ).

    It is stable at thousands of nodes that cluster at the ends, as Chebyshev's do. On even nodes
    the polynomial itself diverges as n grows: Runge's phenomenon.

    Args:
        x: The nodes, strictly increasing.
        y: The values, shape (n, ...).
        extrapolate: "polynomial", "linear", "flat" or "nan".

    Examples:
        >>> round(float(lagrange([0, 1, 3], [0, 1, 9])(2.0)), 4)
        4.0

    References:
        Berrut and Trefethen (2004), "Barycentric Lagrange interpolation".
    """
    check_extrapolate(extrapolate)
    x, y = as_data(x, 1, y=y)
    return _barycentric(x, y, None, extrapolate)


def hermite(
    x: ArrayLike, y: ArrayLike, slopes: ArrayLike, *, extrapolate: str = "polynomial"
) -> Barycentric:
    """The polynomial of degree 2n - 1 with given values and slopes at n nodes.

    It is Σ [yⱼ + (sⱼ - 2 yⱼ Lⱼ'(xⱼ)) (x - xⱼ)] Lⱼ(x)², with Lⱼ the Lagrange polynomials. For a
    piecewise interpolant of values and slopes, use `schumaker`.

    Args:
        x: The nodes, strictly increasing.
        y: The values, shape (n, ...).
        slopes: The derivatives, in the shape of `y`.
        extrapolate: "polynomial", "linear", "flat" or "nan".

    Examples:
        >>> round(float(hermite([0, 2], [0, 8], [0, 12])(1.5)), 4)
        3.375
    """
    check_extrapolate(extrapolate)
    x, y, slopes = as_data(x, 1, y=y, slopes=slopes)
    return _barycentric(x, y, slopes, extrapolate)


@kernel("extrapolate")
def _barycentric(x: Array, y: Array, slopes: Array | None, extrapolate: str) -> Barycentric:
    polynomial = Barycentric(x, y, slopes, extrapolate=extrapolate)
    return propagate_nan(polynomial, *jax.tree.leaves(polynomial))


def _weights(x: Float[Array, " n"], unit: Array) -> tuple[Array, Array, Array]:
    """Log |wⱼ|, the weights wⱼ = 1 / Π (xⱼ - xᵢ) scaled to at most one, and Lⱼ'(xⱼ)."""
    index = jnp.arange(len(x), dtype=jnp.int32)

    def term(i: Array) -> tuple[Array, Array]:
        gap = jnp.where(index == i, 1, (x - x[i]) / unit)
        return -jnp.log(jnp.abs(gap)), jnp.where(index == i, 0, 1 / gap)

    log_weights, self_slopes = _sum_over_nodes(term, len(x))
    log_weights -= jax.lax.stop_gradient(log_weights.max())
    return log_weights, (1 - 2 * (index % 2)) * jnp.exp(log_weights), self_slopes


def _sum_over_nodes(term: Callable[[Array], Any], n: int) -> Any:
    """Σⱼ term(j), one node at a time, so that no array has an entry for each point and node."""
    # In a well-mixed order the partial sums of logarithms stay small, and so does their rounding.
    order = jnp.asarray(np.argsort(np.arange(n) * _GOLDEN % 1), jnp.int32)
    term = jax.checkpoint(term, prevent_cse=False)
    zero = jax.tree.map(jnp.zeros_like, jax.eval_shape(term, order[0]))
    total, _ = scan(lambda sums, j: (jax.tree.map(jnp.add, sums, term(j)), None), zero, order)
    return total
