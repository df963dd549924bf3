import jax
import numpy as np

from jaxnum.interpolate import linear
from tests.interpolate.data import INSIDE, POINTS, X, Y, assert_close, quickly, uneven


def test_agrees_with_numpy_and_is_exact_at_every_knot():
    values = np.asarray(linear(X, Y)(POINTS))
    assert_close(values[INSIDE], np.interp(POINTS[INSIDE], X, Y), 1e-15)
    np.testing.assert_array_equal(values[: len(X)], Y)


def test_a_few_points_among_many_knots_agree_with_numpy():
    x = uneven(10_000)
    f = linear(x, np.exp(x), extrapolate="flat")
    assert_close(f(POINTS), np.interp(POINTS, x, np.exp(x)), 1e-15)


def test_slope_at_a_knot_is_that_on_its_right_and_whole_at_both_ends():
    secants = np.diff(Y) / np.diff(X)
    assert_close(quickly(jax.vmap(jax.grad(linear(X, Y))))(X), [*secants, secants[-1]])


def test_an_infinite_value_leaves_the_other_knots_exact():
    x = [1, 1.5, 2, 2.5, 3, 3.5, 4]
    inf = np.inf
    assert linear([1, 2, 3, 4], [1, 2, inf, 4])(x).tolist() == [1, 1.5, 2, inf, inf, inf, 4]
    assert linear([1, 2, 3, 4], [-inf, 2, 3, inf])(x).tolist() == [-inf, -inf, 2, 2.5, 3, inf, inf]
    assert np.isnan(linear([1, 2, 3, 4], [-inf, inf, 3, 4])(x)[1])


def test_an_infinite_value_spoils_no_gradient_or_integral_away_from_it():
    x, y = np.arange(4.0), np.array([-np.inf, 1, 3, 4])
    gradients = quickly(jax.grad(lambda x, y, at: linear(x, y)(at), (0, 1, 2)))(x, y, 1.25)
    assert_close(np.hstack(gradients), [0, -1.5, -0.5, 0, 0, 0.75, 0.25, 0, 2])
    assert linear(x, y).integral([1, 3, 0], [3, 1, 2]).tolist() == [5.5, -5.5, -np.inf]


def test_a_huge_value_does_not_drown_a_later_integral():
    assert linear(np.arange(4.0), [-1e30, 1, 3, 4]).integral([1, 3, 0], [3, 1, 2])[0] == 5.5


def test_each_row_of_a_batch_has_its_own_knots():
    knots = np.stack([uneven(40, seed) for seed in range(3)])
    rows = quickly(jax.vmap(lambda x: linear(x, x**2)(X)))(knots)
    assert_close(rows, [np.interp(X, x, x**2) for x in knots], 1e-15)


def test_dates_in_seconds_keep_their_spacing_beside_float32_values():
    seconds = 1_467_000_000 + 600 * np.arange(4)
    line = linear(seconds, np.float32([0, 1, 2, 3]))
    np.testing.assert_allclose(line(seconds[:-1] + 300), [0.5, 1.5, 2.5], rtol=1e-15)
