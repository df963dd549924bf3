"""Equal weights on random or equidistributed points."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxnum._core import (
    ArrayLike,
    aligned,
    as_floats,
    check_choice,
    check_elements,
    check_key,
    check_size,
    kernel,
    propagate_nan,
    require_interval,
)
from jaxnum.quadrature._rule import Rule
from jaxnum.quadrature._sequences import MOST_PRIMES, SEQUENCES, off_the_faces, unit_points
from jaxnum.quadrature._sobol import MOST_POINTS, MOST_SOBOL_DIMENSIONS


def monte_carlo(n: int, a: ArrayLike, b: ArrayLike, *, key: PRNGKeyArray) -> Rule:
    """Rule for ∫ f(x) dx over an interval or a box, on n uniform draws; its error is O(n^-½).

    Args:
        n: The number of points. They come in the order drawn.
        a: The lower limit, or the lower corner of a box.
        b: The upper one. Scalars give nodes of shape (n,), and corners (n, d).
        key: A JAX random key.

    Examples:
        >>> import jax
        >>> rule = monte_carlo(100_000, [0.0, 0.0], [1.0, 2.0], key=jax.random.key(0))
        >>> round(float(rule.integrate(lambda x: x[0] * x[1])), 1)
        1.0
    """
    n, a, b = _check_box(n, a, b)
    check_key(key)
    return _monte_carlo(n, a, b, key)


def quasi_monte_carlo(
    n: int, a: ArrayLike, b: ArrayLike, *, sequence: str = "sobol", key: PRNGKeyArray | None = None
) -> Rule:
    """Rule for ∫ f(x) dx over an interval or a box, on n points spread more evenly than draws.

    With pⱼ the j-th prime and t = 1, ..., n, coordinate j of the last four sequences is the
    fractional part of t √pⱼ, t 2^(j / (d + 1)), t (t + 1) √pⱼ / 2 and pₜ √pⱼ.

    Args:
        n: The number of points, in the sequence's order. Sobol points are best at powers of two.
        a: The lower limit, or the lower corner of a box.
        b: The upper one. Scalars give nodes of shape (n,), and corners (n, d).
        sequence: "sobol" or "halton", which start at the corner a and equal SciPy's unscrambled
            sequences, or "weyl", "niederreiter", "haber" or "primes".
        key: Scrambles Sobol points, and shifts the others. The estimate is then unbiased, and its
            spread over several keys measures its error.

    Examples:
        >>> quasi_monte_carlo(4, 0.0, 1.0)
        Rule(nodes=[0, 0.5, 0.75, 0.25], weights=[0.25, 0.25, 0.25, 0.25])

    References:
        Joe and Kuo (2008), Constructing Sobol sequences with better two-dimensional projections.
    """
    check_choice("sequence", sequence, SEQUENCES)
    n, a, b = _check_box(n, a, b)
    check_size("n", n, maximum=MOST_PRIMES if sequence == "primes" else MOST_POINTS)
    if sequence == "sobol":
        check_size("the dimension of a and b", max(a.size, b.size), maximum=MOST_SOBOL_DIMENSIONS)
    if key is not None:
        check_key(key)
    return _quasi_monte_carlo(n, a, b, sequence, key)


def _check_box(n: int, a: ArrayLike, b: ArrayLike) -> tuple[int, Array, Array]:
    n = check_size("n", n)
    a, b = aligned("i,i", a=a, b=b)
    a, b = as_floats(a=a, b=b)
    shapes = {a.shape, b.shape} - {()}
    if len(shapes) > 1 or any(len(shape) > 1 or shape == (0,) for shape in shapes):
        raise ValueError(
            f"a and b must be scalars or vectors of one length, got shapes {a.shape} and {b.shape}"
        )
    check_elements(f"n={n}", n, max(a.size, b.size))
    return n, *require_interval(a, b)


@kernel("n")
def _monte_carlo(n: int, a: Array, b: Array, key: PRNGKeyArray) -> Rule:
    draws = jax.random.uniform(key, (n, max(a.size, b.size)), a.dtype)
    return _in_box(off_the_faces(draws), a, b)


@kernel("n", "sequence")
def _quasi_monte_carlo(n: int, a: Array, b: Array, sequence: str, key: PRNGKeyArray | None) -> Rule:
    return _in_box(unit_points(sequence, n, max(a.size, b.size), a.dtype, key), a, b)


def _in_box(points: Float[Array, "n d"], a: Array, b: Array) -> Rule:
    n, sides = len(points), propagate_nan(b - a, a, b)
    return Rule((a + sides * points).reshape(n, *sides.shape), jnp.full(n, jnp.prod(b - a) / n))
