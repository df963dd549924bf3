import jax
import numpy as np
import pytest
from numpy.polynomial import Chebyshev
from numpy.polynomial.chebyshev import chebpts1

from jaxnum.interpolate import chebyshev, chebyshev_nodes
from tests.interpolate.data import POINTS, assert_close, quickly


def through(fn, n=40, a=-1.0, b=2.0):
    return chebyshev(fn(np.asarray(chebyshev_nodes(n, a, b))), a, b)


def test_nodes_are_the_zeros_of_the_polynomial_and_exactly_symmetric():
    nodes = np.asarray(chebyshev_nodes(9))
    assert_close(nodes, chebpts1(9), 1e-15)
    np.testing.assert_array_equal(nodes, -nodes[::-1])


@pytest.mark.parametrize("n", [1, 2, 9])
def test_series_derivative_and_integral_agree_with_numpy(n):
    f, reference = through(np.exp, n), Chebyshev.interpolate(np.exp, n - 1, domain=[-1, 2])
    use = quickly(lambda f: (f(POINTS), f.derivative(2)(POINTS), f.integral(0.5, POINTS)))
    expected = reference, reference.deriv(2), reference.integ(lbnd=0.5)
    assert_close(f.coefficients, reference.coef, 1e-14)
    for actual, wanted in zip(use(f), expected, strict=True):
        assert_close(actual, wanted(POINTS))


def test_a_hundred_thousand_nodes_keep_full_accuracy():
    x = np.linspace(-1, 2, 9)
    assert_close(through(np.exp, 100_000)(x), np.exp(x), 1e-12)


@pytest.mark.parametrize(
    ("fn", "roots", "tolerance"),
    [
        (lambda x: np.sin(7 * x), np.arange(-2, 5) * np.pi / 7, 1e-14),
        (lambda x: (x + 1) * (x - 2), [-1, 2], 1e-14),
        (lambda x: 1e-200 * (x - 0.3), [0.3], 1e-14),
        (lambda x: (x - 2) * (x - 2.0001), [2], 1e-10),
        (lambda x: (x - 0.5) * (x - 0.50001), [0.5, 0.50001], 1e-9),
        (lambda x: (x - 0.5) ** 2 * np.exp(x), [0.5, 0.5], 1e-6),
        (lambda x: (x - 0.5) ** 3, [0.5] * 3, 1e-4),
        (lambda x: (x - 0.5) ** 2 + 1e-10, [], 0),
        (lambda x: x - 2.000001, [], 0),
        (np.ones_like, [], 0),
    ],
)
def test_roots_are_the_real_ones_in_the_domain(fn, roots, tolerance):
    assert_close(through(fn).roots(), roots, tolerance)


def test_roots_are_padded_under_jit_and_move_as_the_implicit_function_theorem_says():
    nodes = np.asarray(chebyshev_nodes(5))

    def root(level):
        roots = chebyshev(nodes**2 - level).roots()
        return roots[1], roots

    (_, roots), slope = quickly(jax.value_and_grad(root, has_aux=True))(0.09)
    np.testing.assert_allclose(roots, [-0.3, 0.3, np.nan, np.nan])
    assert_close(slope, 0.5 / 0.3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: chebyshev([]), "values must have an entry for each node"),
        (lambda: chebyshev([1, np.inf]), "values must be finite"),
        (lambda: chebyshev([1, 2], 1, 1), "b must be greater than a"),
        (lambda: chebyshev(np.eye(2)).roots(), "roots needs scalar values"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize(("n", "a", "b"), [(1, 0.0, 1.0), (2, 3.0, 4.0), (9, -1, 1), (9, 100, 103)])
def test_monomials_are_numpys_for_each_value(n, a, b):
    f = chebyshev(np.random.default_rng(n).normal(size=(n, 2)), a, b)
    for series, powers in zip(np.asarray(f.coefficients).T, f.monomials().T, strict=True):
        expected = Chebyshev(series, [a, b]).convert(kind=np.polynomial.Polynomial).coef
        np.testing.assert_allclose(powers, expected, rtol=1e-12)
