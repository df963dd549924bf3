"""The bounds of the manual, which are Proposition 2 and Theorem 3 of Toda (2017)."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxnum import interpolate

A, B = 2.0, 5.0
X = np.linspace(A, B, 301)


@given(st.integers(0, 999), st.floats(0.5, 2))
def test_the_error_is_the_nodes_product_times_a_value_of_the_nth_derivative(seed, rate):
    nodes = A + (B - A) * (np.arange(5) + np.random.default_rng(seed).uniform(0.1, 0.9, 5)) / 5
    error = np.exp(rate * X) - interpolate.lagrange(nodes, np.exp(rate * nodes))(X)
    product = np.prod(X[:, None] - nodes, axis=1) / math.factorial(5)
    derivative = np.asarray(error / product)[np.abs(product) > 1e-8]
    assert np.all(derivative > rate**5 * np.exp(rate * A))
    assert np.all(derivative < rate**5 * np.exp(rate * B))


@pytest.mark.parametrize("n", [1, 4, 9])
def test_chebyshev_nodes_meet_their_bound_and_a_power_attains_it(n):
    def error(f):
        values = f(np.asarray(interpolate.chebyshev_nodes(n, A, B)))
        return np.abs(interpolate.chebyshev(values, A, B)(X) - f(X)).max()

    bound = 2 * ((B - A) / 4) ** n / math.factorial(n)  # for |f⁽ⁿ⁾| ≤ 1
    assert error(np.sin) <= bound
    assert error(lambda x: (x - 3) ** n / math.factorial(n)) == pytest.approx(bound, rel=1e-9)


def test_linear_interpolation_meets_its_bound_and_a_parabola_attains_it():
    knots = np.array([A, 2.3, 3.0, 4.2, B])

    def error(f):
        return np.abs(interpolate.linear(knots, f(knots))(X) - f(X)).max()

    bound = 1.2**2 / 8  # for |f″| ≤ 1, on the widest interval
    assert error(np.sin) <= bound
    assert error(lambda x: x**2 / 2) == pytest.approx(bound, rel=1e-12)
