import math

import numpy as np
import pytest
from scipy import integrate

from jaxnum import quadrature

# log₁₀ of the relative error over [0, 1] for x^(1/2), x^(3/2), ..., x^(9/2) and exp(x), by the
# number of points: Tables 1 to 3 of Toda (2017), Numerical Methods in Economics. NaN stands for
# entries below -12, which are rounding noise.
TABLES = {
    "trapezoid": {
        3: [-1.0238, -1.1743, -0.7343, -0.4896, -0.3041, -1.6830],
        5: [-1.4550, -1.7558, -1.3394, -1.0875, -0.8937, -2.2838],
        9: [-1.8926, -2.3438, -1.9427, -1.6885, -1.4928, -2.8855],
        17: [-2.3346, -2.9361, -2.5452, -2.2902, -2.0941, -3.4874],
        33: [-2.7795, -3.5314, -3.1474, -2.8922, -2.6960, -4.0895],
        65: [-3.2264, -4.1287, -3.7495, -3.4943, -3.2980, -4.6915],
    },
    "simpson": {
        3: [-1.3676, -2.2275, -2.3780, -1.8192, -1.1040, -3.4722],
        5: [-1.8179, -2.9667, -3.3705, -2.9823, -2.3199, -4.6667],
        9: [-2.2691, -3.7142, -4.3841, -4.1584, -3.5289, -5.8684],
        17: [-2.7206, -4.4649, -5.4112, -5.3435, -4.7350, -7.0720],
        33: [-3.1722, -5.2168, -6.4470, -6.5346, -5.9399, -8.2759],
        65: [-3.6237, -5.9692, -7.4884, -7.7297, -7.1443, -9.4800],
    },
    "gauss_legendre": {
        3: [-2.4237, -3.3289, -3.8570, -4.0525, -3.8824, -6.3191],
        5: [-3.0245, -4.3578, -5.3560, -6.0948, -6.6082, np.nan],
        9: [-3.7418, -5.5649, -7.0688, -8.3362, -9.4106, np.nan],
        17: [-4.5396, -6.8986, -8.9436, -10.7592, np.nan, np.nan],
        33: [-5.3862, -8.3108, -10.9229, np.nan, np.nan, np.nan],
    },
}


@pytest.mark.parametrize("method", TABLES)
def test_the_published_error_table_is_reproduced_to_its_digits(method):
    powers = np.arange(5) + 0.5
    for n, row in TABLES[method].items():
        x, w = map(np.asarray, getattr(quadrature, method)(n, 0, 1))
        ratios = np.r_[w @ x[:, None] ** powers * (powers + 1), w @ np.exp(x) / (np.e - 1)]
        errors, printed = np.abs(ratios - 1), ~np.isnan(row)
        np.testing.assert_allclose(np.log10(errors[printed]), np.array(row)[printed], atol=5.1e-5)
        assert np.all(errors[~printed] < 1e-12)


@pytest.mark.parametrize("n", [2, 3, 5, 9, 14])
def test_newton_cotes_weights_are_scipys(n):
    rule = quadrature.newton_cotes(n, 0, n - 1)
    np.testing.assert_allclose(list(rule), [np.arange(n), integrate.newton_cotes(n - 1)[0]], 1e-14)


def test_a_newton_cotes_rule_that_rounding_would_swamp_is_refused():
    with pytest.raises(ValueError, match="at most 64, got 65"):
        quadrature.newton_cotes(65, 0, 1)


def test_simpson_with_an_even_number_of_points_keeps_fourth_order():
    errors = {}
    for n in (4, 6, 100, 200):
        x, w = map(np.asarray, quadrature.simpson(n, 0, 2))
        np.testing.assert_allclose(w @ x[:, None] ** np.arange(4), [2, 2, 8 / 3, 4], rtol=1e-14)
        errors[n] = w @ np.exp(x) - np.expm1(2)
    assert np.log(errors[100] / errors[200]) / np.log(199 / 99) == pytest.approx(4, abs=0.1)


def test_composite_rule_is_exact_for_a_piecewise_cubic_and_hits_its_edges():
    edges = [-0.7, 0.1, 0.3, 2.0]
    x, w = map(np.asarray, quadrature.composite(quadrature.simpson(3, -1, 1), edges))
    assert w @ np.abs(x - 0.1) ** 3 == pytest.approx((0.8**4 + 1.9**4) / 4, rel=1e-14)
    np.testing.assert_array_equal([x[::3], x[2::3]], [edges[:-1], edges[1:]])


@pytest.mark.parametrize(("limits", "message"), [((0, 1), "sum to 2"), ((0, 2), "lie in")])
def test_composite_refuses_a_rule_on_another_interval(limits, message):
    with pytest.raises(ValueError, match=message):
        quadrature.composite(quadrature.simpson(3, *limits), [0, 1, 2])


@pytest.mark.parametrize("n", [3, 17])
@pytest.mark.parametrize(
    ("method", "order", "divisor"), [("trapezoid", 2, 12), ("simpson", 4, 180)]
)
def test_the_error_bound_of_the_manual_holds_and_a_power_attains_it(method, order, divisor, n):
    a, b = 2.0, 5.0
    x, w = map(np.asarray, getattr(quadrature, method)(n, a, b))
    bound = (b - a) * ((b - a) / (n - 1)) ** order / divisor  # where that derivative is at most 1
    assert abs(w @ np.sin(x) - (np.cos(a) - np.cos(b))) <= bound
    error = w @ x**order - (b ** (order + 1) - a ** (order + 1)) / (order + 1)
    assert error / math.factorial(order) == pytest.approx(bound, rel=1e-8)
