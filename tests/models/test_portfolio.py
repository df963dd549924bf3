import jax
import mpmath
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq

from benchmarks import portfolio_monte_carlo as experiment
from jaxnum import quadrature
from jaxnum.models import optimal_portfolio
from jaxnum.quadrature import Rule
from tests.support import outside_data

# Tables 1 and 2 of Toda (2019) in thousandths. Each group of six is one T and N, with N varying
# fastest: γ = 2, 4, 6 for NP-GQ, and then for Gauss-Hermite.
PRINTED_BIAS = """
     54  53  53 168 123 109    51  53  53 159 123 109
     51  53  53 158 123 109    51  53  53 157 123 109
      5   5   5 105  60  47     4   5   5 103  60  47
      4   5   5 103  60  47     4   5   5 103  60  47
      1   1   1  98  54  41     1   1   1  98  54  41
      1   1   1  98  54  41     1   1   1  98  54  41
"""
PRINTED_ERROR = """
    239 247 249 323 306 301   236 247 249 314 305 301
    236 247 249 313 305 301   236 247 249 312 305 301
     68  72  73 125 100  95    67  72  73 124 101  95
     67  72  73 124 101  95    67  72  73 124 101  95
     21  23  23  98  56  45    21  23  23  98  56  45
     21  23  23  98  56  45    21  23  23  98  56  45
"""


def five(nodes, weights):
    """A rule padded to one shape with nodes of no weight, which must not limit the position."""
    missing = 5 - len(nodes)
    return Rule(np.r_[nodes, [-30.0, 30.0, 0.0][:missing]], np.r_[weights, np.zeros(missing)])


def two_point_share(down, up, p, gamma):
    with mpmath.workdps(40):
        loss, gain = -mpmath.expm1(down), mpmath.expm1(up)
        ratio = (p * gain / ((1 - mpmath.mpf(p)) * loss)) ** (1 / mpmath.mpf(gamma))
        return float((ratio - 1) / (gain + ratio * loss))


def rule_by_mpmath(n, sample):
    """The Gauss rule of a sample, from the Hankel system of its moments in 50 digits."""
    with mpmath.workdps(50):
        m = [mpmath.fsum(mpmath.mpf(x) ** k for x in sample) / len(sample) for k in range(2 * n)]
        monic = mpmath.lu_solve([m[k : k + n] for k in range(n)], [-v for v in m[n:]])
        nodes = np.roots([1, *map(float, list(monic)[::-1])])
    return nodes, np.linalg.solve(np.vander(nodes, increasing=True).T, np.array(m[:n], float))


def share_by_scipy(nodes, weights, gamma):
    """The root of the first-order condition, between no stock and insolvency."""
    gains = np.expm1(nodes)

    def marginal_utility(share):
        return weights @ (gains * (1 + share * gains) ** -gamma)

    return brentq(marginal_utility, 0, -0.9999 / gains.min(), xtol=1e-14)


@given(st.floats(-3, -1e-3), st.floats(1e-3, 3), st.floats(1e-6, 1 - 1e-6), st.floats(-2, 3))
def test_two_outcomes_have_the_closed_form_long_or_short(down, up, p, log_gamma):
    share = optimal_portfolio(five([down, up], [1 - p, p]), 10**log_gamma)
    assert share == pytest.approx(two_point_share(down, up, p, 10**log_gamma), rel=1e-11, abs=1e-13)


@pytest.mark.filterwarnings("ignore:Cannot parse header or footer")
def test_the_goyal_series_gives_the_papers_overweighting():
    annual = pd.read_excel(outside_data("PredictorData2016.xlsx"), sheet_name="Annual")
    annual = annual[annual["yyyy"].between(1927, 2016)].astype({"CRSP_SPvw": float, "Rfree": float})
    excess = np.log1p(annual["CRSP_SPvw"]) - np.log1p(annual["Rfree"])
    rules = (
        quadrature.from_data(5, excess),
        quadrature.normal(5, mean=excess.mean(), std=excess.std(ddof=0)),
    )
    shares, lognormal = np.array([[optimal_portfolio(r, g) for g in (1, 2, 4, 7)] for r in rules])
    # The paper draws the shares and prints none, so the reference is a rule built here in mpmath.
    expected = [share_by_scipy(*rule_by_mpmath(5, excess), g) for g in (1, 2, 4, 7)]
    np.testing.assert_allclose(shares, expected, rtol=1e-10)
    np.testing.assert_allclose(expected, [1.657261, 0.953772, 0.496318, 0.286740], atol=5e-7)
    # Its text does give the range of the overweighting, as 4 to 17%.
    overweighting = (lognormal / shares - 1)[[0, -1]]
    np.testing.assert_allclose(overweighting, [0.17, 0.04], atol=0.01)
    x, w = np.polynomial.hermite_e.hermegauss(5)
    normal = [share_by_scipy(excess.mean() + excess.std(ddof=0) * x, w, g) for g in (1, 2, 4, 7)]
    np.testing.assert_allclose(lognormal, normal, rtol=1e-10)


def test_a_remote_crash_holds_the_share_and_its_derivatives_at_the_solvency_bound():
    rule = five([-0.5, -0.01, 0.1], [1e-200, 0.5, 0.5])
    share, (slopes, _) = jax.jit(jax.value_and_grad(optimal_portfolio))(rule, 1.0)
    assert share == pytest.approx(-1 / np.expm1(-0.5), rel=1e-15)
    np.testing.assert_allclose(slopes, [np.exp(-0.5) * share**2, 0, 0, 0, 0], atol=1e-14)


@pytest.mark.parametrize("nodes", [[0.1, 0.2], [-0.2, -0.1], [0.0, 0.1]])
def test_a_stock_that_cannot_both_gain_and_lose_has_no_optimal_share(nodes):
    with pytest.raises(ValueError, match="a gain and a loss"):
        optimal_portfolio(five(nodes, [0.5, 0.5]), 2.0)


def test_the_mixtures_true_shares_are_those_of_a_rule_for_each_component():
    """The paper prints the mixture, but not the shares that its tables are relative to."""
    x, w = np.polynomial.hermite_e.hermegauss(40)
    weights, means, stds = (np.c_[experiment.MIXTURE[k]] for k in ("weights", "means", "stds"))
    rule = (means + stds * x).ravel(), (weights * w).ravel()
    expected = [share_by_scipy(*rule, gamma) for gamma in experiment.GAMMAS]
    np.testing.assert_allclose(experiment.true_shares(), expected, atol=5e-7)


@pytest.mark.slow
def test_the_monte_carlo_agrees_with_the_printed_tables_within_its_error():
    errors = experiment.relative_errors(jax.random.key(0), ("NP-GQ", "Gauss-Hermite"))
    for draws, printed in [(errors, PRINTED_BIAS), (np.abs(errors), PRINTED_ERROR)]:
        table = np.array(printed.split(), float).reshape(3, 4, 2, 3).transpose(2, 0, 1, 3) / 1000
        # The printed figures are a run of their own, and rounded.
        standard_error = np.sqrt(2 / len(draws)) * draws.std(axis=0)
        assert np.all(np.abs(draws.mean(axis=0) - table) < 3 * standard_error + 5e-4)
