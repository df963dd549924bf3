import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.stats import zscore

from jaxnum.discretize import autoregression
from tests.discretize.entropy_support import assert_matched_moments, moments_of

SHOCKS = 2 - np.random.default_rng(1).gamma(6, size=200) / 3
SERIES = 5 + lfilter([1], [1, -0.3, 0.15], SHOCKS)


@pytest.mark.parametrize("order", [1, 2])
def test_rows_have_the_fitted_mean_and_the_residuals_skewness_and_kurtosis(order):
    lags = np.column_stack([np.roll(SERIES, k) for k in range(1, order + 1)])[order:]
    design = np.column_stack([np.ones(len(lags)), lags])
    coefficients = np.linalg.lstsq(design, SERIES[order:])[0]
    residuals = SERIES[order:] - design @ coefficients

    chain = autoregression(15, SERIES, order=order)
    states = np.reshape(chain.states, (-1, order))
    fitted = coefficients[0] + states @ coefficients[1:]
    targets = moments_of(1 / len(residuals), zscore(residuals))
    assert targets[2] < -0.5
    assert_matched_moments(chain, (states[:, 0] - fitted[:, None]) / residuals.std(), targets)


@pytest.mark.parametrize(("shift", "scale"), [(2.0**30, 1), (0, 1e-200), (0, 1e200)])
def test_location_and_units_do_not_change_the_matrix(shift, scale):
    series = np.round(SERIES * 1024) / 1024
    moved, plain = autoregression(15, shift + scale * series), autoregression(15, series)
    np.testing.assert_allclose(moved.transition, plain.transition, atol=1e-12)
    np.testing.assert_allclose(moved.states, shift + scale * plain.states, rtol=1e-12)


@pytest.mark.parametrize(
    ("series", "order", "message"),
    [
        (1.05 ** np.arange(200) + SHOCKS, 1, "series must give stationary lag coefficients"),
        (0.9 ** np.arange(200), 1, "series must not follow from its own lags exactly"),
        (np.arange(200.0), 2, "series must have lags that vary"),
        (np.ones(200), 1, "series must not be constant"),
        (np.r_[SERIES, np.nan], 1, "series must be finite, with no NaN"),
        (SERIES[:5], 2, "series must have at least 6 observations"),
        (SERIES, 0, "order must be an integer of at least 1"),
    ],
)
def test_an_unusable_series_is_named(series, order, message):
    with pytest.raises(ValueError, match=message):
        autoregression(15, series, order=order)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(
    ("series", "order"),
    [
        ([1.0] * 19 + [1.1], 1),
        ([0.3, 0.1 + 0.2] * 9 + [0.3, 1.1], 1),
        ([0.1, 0.7] * 9 + [0.1, 1.1], 2),
        ([*(0.1 * np.arange(19)), 1.1], 2),
    ],
)
def test_lags_that_vary_only_by_rounding_are_refused(series, order, dtype):
    with pytest.raises(ValueError, match="series must have lags that vary"):
        autoregression(9, np.array(series, dtype), order=order, moments=2)
