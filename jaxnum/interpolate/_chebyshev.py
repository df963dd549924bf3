"""Interpolation at Chebyshev nodes."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxnum._core import (
    ArrayLike,
    ScalarLike,
    as_floats,
    as_scalars,
    check_elements,
    check_shape,
    check_size,
    is_traced,
    kernel,
    propagate_nan,
    require_finite,
    require_interval,
)
from jaxnum.interpolate._extrapolation import OF_DERIVATIVE, check_extrapolate, per_point
from jaxnum.interpolate._interpolant import Univariate
from jaxnum.interpolate._roots import real_roots
from jaxnum.polynomials._clenshaw import antidifferentiate, clenshaw, differentiate, to_monomials


class Chebyshev(Univariate):
    """The series Σ cₖ Tₖ(t), where t runs over [-1, 1] as x runs over [lower, upper].

    Attributes:
        coefficients: c₀, c₁, … along the first axis, as in `numpy.polynomial.Chebyshev`.
        lower: The left end of the domain.
        upper: The right end.
    """

    coefficients: Float[Array, "n *values"]
    lower: Float[Array, ""]
    upper: Float[Array, ""]

    def roots(self) -> Float[Array, " roots"]:
        """The real roots in [lower, upper], ascending, each as often as its multiplicity.

        Under a transformation such as `jit` or `grad` their number cannot be known, so NaN pads
        the result to the degree. Simple roots are differentiable. The cost is cubic in the degree,
        and the eigenvalue routine that it needs runs on CPU and GPU only.

        Examples:
            >>> f = chebyshev(chebyshev_nodes(5) ** 2 - 0.25)
            >>> [round(root, 4) for root in f.roots().tolist()]
            [-0.5, 0.5]
        """
        if self.coefficients.ndim > 1:
            raise ValueError(
                f"roots needs scalar values, got values of shape {self.coefficients.shape[1:]}; "
                "use jax.vmap for a batch"
            )
        n = len(self.coefficients)
        check_elements(f"the colleague matrix of degree {n - 1}", n, n)
        padded = _roots(self)
        if is_traced(padded):
            return padded
        return jax.device_put(np.asarray(padded)[~np.isnan(padded)])

    def monomials(self) -> Float[Array, "n *values"]:
        """The coefficients of 1, x, x², … of the same polynomial, in x itself and not in t.

        Use them to report a polynomial of low degree. Their sum cancels badly at a high degree or
        on an interval far from zero, so compute with the series.

        Examples:
            >>> x = chebyshev_nodes(3, 0.0, 2.0)
            >>> f = chebyshev(1 + 2 * x - 3 * x**2, 0.0, 2.0)
            >>> [round(c, 4) for c in f.monomials().tolist()]
            [1.0, 2.0, -3.0]
        """
        return _monomials(self)

    def _domain(self) -> tuple[Array, Array]:
        return self.lower, self.upper

    def _value(self, x: Array) -> Array:
        return self._sum(self.coefficients, x)

    def _differentiated(self) -> "Chebyshev":
        coefficients = differentiate(self.coefficients) * (2 / (self.upper - self.lower))
        return Chebyshev(
            coefficients, self.lower, self.upper, extrapolate=OF_DERIVATIVE[self.extrapolate]
        )

    def _area(self, a: Array, b: Array) -> Array:
        at_limits = self._sum(antidifferentiate(self.coefficients), jnp.stack([a, b]))
        return (at_limits[1] - at_limits[0]) * ((self.upper - self.lower) / 2)

    def _sum(self, coefficients: Array, x: Array) -> Array:
        t = to_standard(x, self.lower, self.upper)
        return clenshaw(coefficients, t.reshape(t.shape + (1,) * (coefficients.ndim - 1)))


def chebyshev_nodes(n: int, a: ScalarLike = -1.0, b: ScalarLike = 1.0) -> Float[Array, " n"]:
    """The n zeros of the Chebyshev polynomial Tₙ, moved to [a, b], in ascending order.

    Examples:
        >>> [round(x, 4) for x in chebyshev_nodes(3, 0.0, 2.0).tolist()]
        [0.134, 1.0, 1.866]
    """
    n = check_size("n", n)
    check_elements(f"n={n}", n)
    a, b = as_scalars(a=a, b=b)
    return nodes_between(n, *require_interval(a, b))


def chebyshev(
    values: ArrayLike, a: ScalarLike = -1.0, b: ScalarLike = 1.0, *, extrapolate: str = "polynomial"
) -> Chebyshev:
    """The polynomial of degree n - 1 that takes these values at `chebyshev_nodes(n, a, b)`.

    Its coefficients are a cosine transform of the values, found in O(n log n). For an analytic
    function the error falls geometrically in n (Trefethen 2013, chapter 8).

    Args:
        values: Shape (n, ...), one entry for each node.
        a: The left end of the domain.
        b: The right end.
        extrapolate: "polynomial", "linear", "flat" or "nan", for points outside [a, b].

    Examples:
        >>> import jax.numpy as jnp
        >>> f = chebyshev(jnp.exp(chebyshev_nodes(12, 0.0, 1.0)), 0.0, 1.0)
        >>> round(float(f(1.0)), 4), round(float(f.integral(0.0, 1.0)), 4)
        (2.7183, 1.7183)
    """
    check_extrapolate(extrapolate)
    values, a, b = as_floats(values=values, a=a, b=b)
    check_shape("a", a)
    check_shape("b", b)
    if values.ndim == 0 or len(values) == 0:
        raise ValueError(f"values must have an entry for each node, got shape {values.shape}")
    return _chebyshev(require_finite("values", values), *require_interval(a, b), extrapolate)


def to_standard(x: Array, lower: Array, upper: Array) -> Array:
    """Map [lower, upper] onto [-1, 1], without cancellation on an interval far from zero."""
    return ((x - lower) - (upper - x)) / (upper - lower)


def from_standard(t: Array, lower: Array, upper: Array) -> Array:
    """Map [-1, 1] onto [lower, upper], the ends exactly onto the ends."""
    x = (lower + upper) / 2 + (upper - lower) / 2 * t
    return jnp.where(t == -1, lower, jnp.where(t == 1, upper, x))


def cosine_transform(values: Float[Array, "n *values"]) -> Float[Array, "n *values"]:
    """The coefficients of the series that takes these values at the Chebyshev nodes."""
    n = len(values)
    spectrum = jnp.fft.rfft(jnp.concatenate([values[::-1], values]), axis=0)[:n]
    k = per_point(jnp.arange(n, dtype=values.dtype), values)
    angle = k * (jnp.pi / (2 * n))
    sums = spectrum.real * jnp.cos(angle) + spectrum.imag * jnp.sin(angle)
    return jnp.where(k == 0, sums / (2 * n), sums / n)


@kernel("n")
def nodes_between(n: int, a: Array, b: Array) -> Array:
    """`chebyshev_nodes` without its checks."""
    # As a sine the nodes are exactly symmetric, and the middle one is exactly zero.
    t = jnp.sin(jnp.arange(1 - n, n, 2, dtype=jnp.int32).astype(a.dtype) * (jnp.pi / (2 * n)))
    return (a + b) / 2 + (b - a) / 2 * t


@kernel("extrapolate")
def _chebyshev(values: Array, a: Array, b: Array, extrapolate: str) -> Chebyshev:
    return propagate_nan(
        Chebyshev(cosine_transform(values), a, b, extrapolate=extrapolate), values, a, b
    )


@kernel()
def _monomials(series: Chebyshev) -> Array:
    width = series.upper - series.lower
    return to_monomials(series.coefficients, 2 / width, -(series.lower + series.upper) / width)


@kernel()
def _roots(series: Chebyshev) -> Array:
    t = real_roots(series.coefficients)
    missing = jnp.isnan(t)
    # The padding stays out of the arithmetic, where it would spoil the other roots' derivatives.
    t = jnp.where(missing, 0, t)
    x = series.lower * ((1 - t) / 2) + series.upper * ((1 + t) / 2)
    return jnp.where(missing, jnp.nan, x)
