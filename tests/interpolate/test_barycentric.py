import math
from fractions import Fraction

import jax
import numpy as np
import pytest
from numpy.polynomial import Polynomial, chebyshev

from jaxnum.interpolate import hermite, lagrange
from tests.interpolate.data import INSIDE, POINTS, X, Y, assert_close, quickly, uneven

QUINTIC = Polynomial([1, -2, 0.5, 3, -1, 0.25])


def runge(x):
    return 1 / (1 + 25 * x**2)


def in_fractions(point):
    """Lagrange's formula, exactly. SciPy shuffles the nodes, so its rounding differs run by run."""
    nodes, point = list(map(Fraction, X)), Fraction(point)
    basis = [math.prod((point - b) / (a - b) for b in nodes if b != a) for a in nodes]
    return float(sum(Fraction(y) * weight for y, weight in zip(Y, basis, strict=True)))


def test_lagrange_agrees_with_exact_arithmetic_and_is_exact_at_the_nodes():
    values = np.asarray(lagrange(X, Y)(POINTS))
    assert_close(values[INSIDE], list(map(in_fractions, POINTS[INSIDE])))
    np.testing.assert_array_equal(values[: len(X)], Y)


@pytest.mark.parametrize("n", [6, 3], ids=["lagrange", "hermite"])
def test_a_quintic_has_its_derivatives_at_next_to_and_far_from_the_nodes(n):
    x = uneven(n)
    points = np.concatenate([x, x + 1e-15, x - 1e-9, [0.1, -3.0]])

    @quickly
    def use(x, y, slopes):
        f = lagrange(x, y) if n == 6 else hermite(x, y, slopes)
        curvature = jax.vmap(jax.grad(jax.grad(f)))(points)
        return f(points), f(1e4), f.derivative()(points), curvature, f.integral(-1.5, 0.7)

    area = QUINTIC.integ()(0.7) - QUINTIC.integ()(-1.5)
    expected = (
        QUINTIC(points),
        QUINTIC(1e4),
        QUINTIC.deriv()(points),
        QUINTIC.deriv(2)(points),
        area,
    )
    for actual, wanted in zip(use(x, QUINTIC(x), QUINTIC.deriv()(x)), expected, strict=True):
        assert_close(actual, wanted)


def test_two_thousand_chebyshev_nodes_are_stable_on_any_interval():
    t, points = chebyshev.chebpts1(2000), np.linspace(-1, 1, 101)
    for half in (2.0**-40, 2.0**40):
        assert_close(lagrange(half * t, runge(t))(half * points), runge(points), 2e-15)
    slopes = lagrange(t, runge(t)).derivative().y
    assert_close(slopes, -50 * t * runge(t) ** 2, 1e-10)


def test_hermite_is_stable_at_many_nodes():
    t, points = chebyshev.chebpts1(300), np.linspace(-1, 1, 101)
    assert_close(hermite(t, runge(t), -50 * t * runge(t) ** 2)(points), runge(points), 1e-14)


def test_runges_example_diverges_on_even_nodes_and_converges_on_chebyshev_nodes():
    points = np.linspace(-1, 1, 20_001)
    even, clustered = (
        np.abs(lagrange(x, runge(x))(points) - runge(points)).max()
        for x in (np.linspace(-1, 1, 21), chebyshev.chebpts1(21))
    )
    reference = chebyshev.Chebyshev.interpolate(runge, 20)
    assert even == pytest.approx(59.82, abs=0.01)
    assert clustered == pytest.approx(np.abs(reference(points) - runge(points)).max())


def test_one_node_gives_a_constant_or_a_tangent():
    @quickly
    def use(x):
        constant, tangent = lagrange(x, [3.0]), hermite(x, [3.0], [2.0])
        return constant(5.0), tangent(5.0), tangent.integral(1, 2), constant(np.nan)

    np.testing.assert_allclose(use(np.ones(1)), [3, 11, 4, np.nan])


def test_hermite_needs_a_slope_for_each_value():
    with pytest.raises(ValueError, match="slopes must have length 2"):
        hermite([0, 1], [0, 1], [1])
