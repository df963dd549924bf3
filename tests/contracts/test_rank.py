"""Input that is degenerate in exact arithmetic is refused, whichever way rounding falls."""

import numpy as np
import pytest

from jaxnum import discretize, interpolate, quadrature


def covariance_of_collinear_series(random):
    x = random.normal(size=(2, 5000)) * random.uniform(0.1, 9, (2, 1))
    quadrature.monomial(3, mean=0.0, cov=np.cov(np.vstack([x, random.normal(size=2) @ x])))


def parabola_through_two_repeated_points(random):
    x = np.repeat(random.uniform(size=2), 500)
    interpolate.fit(interpolate.ChebyshevBasis(2, 0.0, 1.0), x, x)


def mesh_on_a_line(random):
    t = random.uniform(size=5)
    interpolate.triangular(np.c_[t, 0.1 + random.normal() * t] + 100 * random.normal(), t)


def lags_with_a_unit_root(random):
    first = random.uniform(0.1, 1.9)
    discretize.farmer_toda_mixture(5, [first, 1 - first], weights=[1.0], means=[0.0], stds=[1.0])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (covariance_of_collinear_series, "cov must be symmetric positive definite"),
        (parabola_through_two_repeated_points, "x must determine all 3 coefficients"),
        (mesh_on_a_line, "points must not all lie on one line"),
        (lags_with_a_unit_root, "rho must describe a stationary process"),
    ],
)
def test_degenerate_input_is_refused(call, message):
    random = np.random.default_rng(0)
    for _ in range(100):
        with pytest.raises(ValueError, match=message):
            call(random)
