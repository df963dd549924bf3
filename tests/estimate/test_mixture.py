import numpy as np
import pandas as pd
import pytest
import scipy.stats

import jaxnum
from jaxnum.estimate import gaussian_mixture
from tests.support import outside_data

RANDOM = np.random.default_rng(3)
NORMAL = RANDOM.normal(size=90)


def log_likelihood(x, weights, means, stds):
    return np.log(scipy.stats.norm.pdf(x[:, None], means, stds) @ np.asarray(weights)).sum()


def test_excess_returns_give_the_mixture_of_toda():
    table = pd.read_excel(outside_data("PredictorData2016.xlsx"), "Annual", engine="calamine")
    table = table.set_index("yyyy")
    returns = np.log((1 + table["CRSP_SPvw"]) / (1 + table["Rfree"])).loc[1927:2016].to_numpy()
    published = (0.1392, 0.8608), (-0.2242, 0.1064), (0.2164, 0.1453)
    fit = gaussian_mixture(2, returns)
    assert fit.converged
    assert fit.log_likelihood == pytest.approx(log_likelihood(returns, **fit.model), rel=1e-12)
    assert fit.log_likelihood >= log_likelihood(returns, *published)
    np.testing.assert_allclose([fit.weights, fit.means, fit.stds], published, atol=1e-4)
    rule = jaxnum.quadrature.gaussian_mixture(3, **fit.model)
    moments = rule.integrate(lambda x: x), rule.integrate(lambda x: x**2)
    assert moments == pytest.approx((returns.mean(), np.mean(returns**2)), rel=1e-10)


@pytest.mark.parametrize(("origin", "unit"), [(0, 1), (0, 1e-12), (1e18, 1e12)])
def test_distant_clusters_get_their_own_moments_and_errors(origin, unit):
    low, high = origin + unit * (NORMAL[:60] - 500), origin + unit * 0.2 * NORMAL[60:]
    fit = gaussian_mixture(2, np.concatenate([high, low]))
    stds, sizes = np.array([low.std(), high.std()]), np.array([60, 30])
    np.testing.assert_allclose(fit.weights, sizes / 90, rtol=1e-8)
    np.testing.assert_allclose(fit.means, [low.mean(), high.mean()], rtol=1e-8)
    np.testing.assert_allclose(fit.stds, stds, rtol=1e-7)
    errors = {"weights": (2 / 9 / 90) ** 0.5, "means": stds / sizes**0.5}
    for name, error in (errors | {"stds": stds / (2 * sizes) ** 0.5}).items():
        np.testing.assert_allclose(fit.standard_errors[name], error, rtol=1e-6)


@pytest.mark.parametrize("ties", [3, 10, 30, 60])
def test_ties_do_not_collapse_a_component(ties):
    fit = gaussian_mixture(2, np.concatenate([np.zeros(ties), NORMAL[ties:]]))
    assert fit.converged
    assert fit.stds.min() > 0.1


def test_a_component_on_an_outlier_is_held_by_the_bound_and_reported():
    with pytest.warns(jaxnum.IdentificationWarning, match="component at 50 would collapse"):
        fit = gaussian_mixture(2, np.append(NORMAL[1:], 50))
    assert fit.converged
    shortest = np.min(np.sort(NORMAL[1:])[8:] - np.sort(NORMAL[1:])[:-8])  # with 9 of 90 values
    np.testing.assert_allclose(fit.stds, [NORMAL[1:].std(), shortest / 4], rtol=1e-9)


def test_a_narrow_component_among_three_is_found_in_a_large_sample():
    truth = {"weights": [0.2, 0.3, 0.5], "means": [-3.0, 0.0, 0.5], "stds": [0.5, 0.01, 2.0]}
    which = RANDOM.choice(3, 5000, p=truth["weights"])
    x = RANDOM.normal(np.take(truth["means"], which), np.take(truth["stds"], which))
    fit = gaussian_mixture(3, x)
    assert fit.log_likelihood >= log_likelihood(x, **truth)
    for name, values in truth.items():
        assert np.all(np.abs(fit.model[name] - np.array(values)) < 4 * fit.standard_errors[name])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((0, NORMAL), "components must be an integer"),
        ((2, NORMAL[:4]), "5 observations or more"),
        ((2, [1.0, 2.0] * 5), "more distinct values"),
        ((2, [*NORMAL, np.nan]), "none missing, got NaN at index 90"),
        ((2, np.ones((9, 2))), "data must have shape"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        gaussian_mixture(*arguments)


def test_float32_sample_far_from_zero():
    groups = 1000 + NORMAL[:60], 1030 + NORMAL[60:] / 2
    fit = gaussian_mixture(2, np.concatenate(groups).astype(np.float32))
    assert fit.converged
    np.testing.assert_allclose(fit.means, [group.mean() for group in groups], rtol=1e-6)
    np.testing.assert_allclose(fit.stds, [group.std() for group in groups], rtol=1e-4)
