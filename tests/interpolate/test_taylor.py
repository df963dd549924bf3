import math

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest

from jaxnum.interpolate import taylor
from tests.interpolate.data import assert_close, quickly

FUNCTIONS = {
    "crra": (lambda x: x**-1.5 / -1.5, lambda x: x**-1.5 / -1.5),
    "tangent": (jnp.tan, mpmath.tan),
    "arctan": (lambda x: jnp.arctan(x * x), lambda x: mpmath.atan(x * x)),
    "softplus": (lambda x: jax.nn.softplus(x - 0.7), lambda x: mpmath.log(1 + mpmath.exp(x - 0.7))),
    "self_power": (lambda x: x**x, lambda x: x**x),
    "log_gamma": (jax.scipy.special.gammaln, mpmath.loggamma),
    "branch": (lambda x: jnp.where(x > 0, 1 / x**2, 3), lambda x: 1 / x**2),
    "arrays": (
        lambda x: jnp.sin(x * np.arange(3.0)) @ jnp.stack([x, x, 2 * x]),
        lambda x: x * mpmath.sin(x) + 2 * x * mpmath.sin(2 * x),
    ),
    "loop": (lambda x: jax.lax.fori_loop(0, 2, lambda _, y: y * x, x), lambda x: x**3),
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_coefficients_agree_with_mpmath(name):
    ours, theirs = FUNCTIONS[name]
    order = 3 if name == "loop" else 4
    coefficients = quickly(lambda x0: taylor(ours, x0, order).coefficients)(0.7)
    assert_close(coefficients, np.array(mpmath.taylor(theirs, 0.7, order), float), 1e-13)


def test_order_sixty_of_runges_function_and_of_the_exponential():
    f = taylor(lambda x: jnp.stack([1 / (1 + 25 * x**2), jnp.exp(x)]), 0, 60)
    expected = [[0 if k % 2 else (-25.0) ** (k // 2), 1 / math.factorial(k)] for k in range(61)]
    np.testing.assert_allclose(f.coefficients, expected, rtol=1e-13)


def test_program_size_is_polynomial_in_the_order():
    def size(order):
        def coefficients(x0):
            return taylor(lambda x: jnp.tan(jnp.sin(x)), x0, order).coefficients

        return len(str(jax.make_jaxpr(coefficients)(0.3)))

    assert size(10) < 3 * size(5)


def test_value_derivative_and_integral_of_a_cubic_are_exact():
    @quickly
    def use(scale):
        f = taylor(lambda x, scale: scale * x**3, 1.0, 3, args=(scale,))
        return f(3.0), f.derivative(2)(3.0), f.derivative(5)(3.0), f.integral(0, 2), f(np.nan)

    np.testing.assert_array_equal(use(2.0), [54, 36, 0, 8, np.nan])


def test_order_zero_is_the_value():
    assert taylor(jnp.cos, 0.0, 0)(5.0) == 1


def test_a_singular_point_is_refused():
    with pytest.raises(ValueError, match="x0 must be a point where f and its first 1 derivatives"):
        taylor(jnp.sqrt, 0.0, 1)


@pytest.mark.parametrize("power", [0.0, 1.0, 2.0, 3.0])
def test_whole_float_exponent_at_zero(power):
    expected = np.eye(5)[int(power)]
    np.testing.assert_array_equal(taylor(jnp.power, 0.0, 4, args=(power,)).coefficients, expected)


def test_whole_float_exponent_of_a_series_that_starts_at_zero():
    expansion = taylor(lambda x: jnp.sin(x - 1) ** 2.0, 1.0, 4)
    np.testing.assert_allclose(expansion.coefficients, [0, 0, 1, 0, -1 / 3], atol=1e-15)
    with pytest.raises(ValueError, match="derivatives are finite"):
        taylor(jnp.power, 0.0, 4, args=(2.5,))
