import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.optimize
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.mgh_problems import PROBLEMS
from jaxnum import ConvergenceWarning, Status
from jaxnum.optimize import least_squares, root


@pytest.mark.parametrize("name", ["meyer", "jennrich_sampson", "brown_dennis"])
def test_published_minima_with_large_residuals_are_reached(name):
    (problem,) = (problem for problem in PROBLEMS if problem.name == name)
    assert problem.is_solved(
        np.sum(np.square(least_squares(problem.residuals, problem.start).value))
    )


def linear(x, matrix, target, lower=-np.inf, upper=np.inf):
    inside = jnp.all((lower <= x) & (x <= upper))
    return jnp.where(
        inside, matrix @ x - target, 0
    )  # leaving the box would look like a perfect fit


@given(st.integers(0, 10**6))
def test_bounded_linear_fit_agrees_with_scipy_and_lies_exactly_on_its_bounds(seed):
    rng = np.random.default_rng(seed)
    matrix, target = rng.normal(size=(7, 5)) + 2 * rng.normal(size=(7, 1)), 3 * rng.normal(size=7)
    bounds = -rng.random(5), np.append(rng.random(4), np.inf)
    expected = scipy.optimize.lsq_linear(matrix, target, bounds, method="bvls", tol=1e-14)
    solution = least_squares(
        linear, rng.normal(size=5), args=(matrix, target, *bounds), bounds=bounds
    )
    np.testing.assert_allclose(solution.x, expected.x, atol=1e-11)
    np.testing.assert_array_equal(solution.x == bounds[0], expected.active_mask < 0)
    np.testing.assert_array_equal(solution.x == bounds[1], expected.active_mask > 0)
    np.testing.assert_array_equal(solution.jacobian, matrix)


@jax.jit
def fit_and_slopes(matrix, target):
    def fit(target):
        return (least_squares(linear, np.zeros(4), args=(matrix, target)).x,) * 2

    return jax.jacfwd(fit, has_aux=True)(target)


@pytest.mark.parametrize("rank", [1, 2, 3])
def test_underdetermined_fit_and_its_derivative_project_on_the_range(rank):
    rng = np.random.default_rng(rank)
    matrix = rng.normal(size=(3, rank)) @ rng.normal(size=(rank, 4)) * [1, 2, 0, 3]
    target, projection = rng.normal(size=3), matrix @ np.linalg.pinv(matrix)
    slopes, x = fit_and_slopes(matrix, target)
    np.testing.assert_allclose(matrix @ x, projection @ target, atol=1e-12)
    np.testing.assert_allclose(matrix @ slopes, projection, atol=1e-12)
    assert abs(x[2]) < 1e-14  # the residuals do not depend on it


def test_derivative_does_not_square_the_condition_number():
    matrix = np.array([[1, 1, 0, 0], [1, 1 + 2.0**-30, 0, 0], [0, 0, 1, 0]])
    slopes, _ = fit_and_slopes(matrix, np.ones(3))
    np.testing.assert_allclose(slopes[1, :2], [-(2.0**30), 2.0**30], rtol=1e-5)


def test_nearest_point_of_a_circle_has_exact_derivatives_through_a_nested_root():
    """The residual does not vanish, so Gauss-Newton's Hessian is wrong by a factor of |p|."""

    def nearest(p):
        def gap(u):
            return jnp.stack([u, root(lambda v: u**2 + v**2 - 1, 1.0).x]) - p

        return least_squares(gap, 0.1).x

    x, gradient = jax.jit(jax.value_and_grad(nearest))(jnp.array([0.9, 1.2]))
    np.testing.assert_allclose([x, *gradient], [0.6, 0.64 / 1.5, -0.48 / 1.5], rtol=1e-13)


SCALAR = [
    jnp.log,
    lambda x: (x - 1) ** 2 + 1,
    lambda x: 1e-200 * (x**3 - 1),
    lambda x: 1 / x,
    jnp.sqrt,
]


def chosen(x, index):
    return jax.lax.switch(index, SCALAR, x)


@pytest.mark.parametrize("index", [0, 1, 2], ids=["NaN step", "Jacobian vanishes", "tiny residual"])
def test_awkward_minimum_is_reached(index):
    assert float(least_squares(chosen, 10.0, args=(np.array(index),)).x) == pytest.approx(
        1, abs=1e-14
    )


@pytest.mark.parametrize(
    ("index", "x0", "status"), [(3, 1.0, Status.STALLED), (4, -1.0, Status.NOT_FINITE)]
)
def test_failure_is_reported(index, x0, status):
    with pytest.warns(ConvergenceWarning):
        assert least_squares(chosen, x0, args=(np.array(index),)).status == status


@pytest.mark.parametrize(
    "bounds", [[(0, 1), (0, 2)], (0, 1, 2), (np.zeros(3), None), (1, 0), (np.nan, 1)]
)
def test_bad_bounds_and_those_in_pairs_per_unknown_are_refused(bounds):
    with pytest.raises(ValueError, match="bounds must"):
        least_squares(jnp.sin, [0.5, 0.5], bounds=bounds)


def test_a_step_that_fails_on_a_bound_is_shortened():
    assert least_squares(lambda x: x**2 - 1, 1e-4, bounds=(-5, 5)).x == pytest.approx(1, rel=1e-14)


def test_a_standard_deviation_may_end_on_zero_where_it_has_no_slope():
    solution = least_squares(lambda x: (x[0] ** 2 + 1, x[1] - 1), [0.3, 0.4], bounds=(0, 5))
    np.testing.assert_array_equal(solution.x, [0, 1])
