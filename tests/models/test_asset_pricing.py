import jax
import numpy as np
import pytest

from benchmarks import accuracy_ar1
from jaxnum.discretize import farmer_toda, rouwenhorst, tauchen_hussey
from jaxnum.markov import MarkovChain, product
from jaxnum.models import price_dividend_ratio
from tests.support import ROOT

# What farmer-toda-discretization 0.1.0 reaches by default in each cell, rounded in its favor.
AUTHORS = [-5.85, -7.65, -4.65, -5.55, -4.25, -4.05]


def test_independent_growth_gives_gordons_formula():
    growth, law = np.array([-0.1, 0.02, 0.08]), np.array([0.1, 0.5, 0.4])
    discount = 0.96 * law @ np.exp(-4 * growth)
    ratio = price_dividend_ratio(MarkovChain(growth, [law] * 3), 0.96, 5)
    np.testing.assert_allclose(ratio, discount / (1 - discount), rtol=1e-13)


def test_a_fine_quadrature_chain_reaches_burnsides_closed_form():
    assert accuracy_ar1.price_error(tauchen_hussey, 15, 0.2, 0.05) < -13


@pytest.mark.parametrize(("cell", "authors"), list(zip(accuracy_ar1.CELLS, AUTHORS, strict=True)))
def test_default_farmer_toda_is_as_accurate_as_rouwenhorst_and_the_authors(cell, authors):
    process, n = cell
    error = accuracy_ar1.price_error(farmer_toda, n, *process)
    assert error <= min(authors, accuracy_ar1.price_error(rouwenhorst, n, *process))


@pytest.mark.parametrize("name", ["`farmer_toda`", "`rouwenhorst`"])
def test_the_manual_shows_the_measured_accuracy(name):
    page = (ROOT / "docs" / "benchmarks.md").read_text()
    assert accuracy_ar1.price_row(name, accuracy_ar1.METHODS[name]) in page


def test_growth_picks_the_dividend_among_several_variables():
    dividend = rouwenhorst(9, 0.4, 0.05, mean=0.02)
    joint = product(MarkovChain([0, 1], [[0.9, 0.1], [0.2, 0.8]]), dividend)
    ratio = price_dividend_ratio(joint, 0.95, 2, growth=joint.states[:, 1])
    np.testing.assert_allclose(ratio, np.tile(price_dividend_ratio(dividend, 0.95, 2), 2))
    with pytest.raises(ValueError, match=r"growth=chain.states\[:, 0\]"):
        price_dividend_ratio(joint, 0.95, 2)


def test_the_price_exists_exactly_below_a_spectral_radius_of_one():
    chain = rouwenhorst(9, 0.9, 0.02, mean=0.02)
    discounted = np.asarray(chain.transition) * np.exp(-4 * np.asarray(chain.states))
    betas = np.array([0.5, 1 - 1e-9, 1 + 1e-9, 1.2, 50]) / np.linalg.eigvals(discounted).real.max()
    ratios = np.asarray(jax.jit(jax.vmap(lambda b: price_dividend_ratio(chain, b, 5)))(betas))
    assert (ratios[:2] > 0).all()
    assert np.isnan(ratios[2:]).all()
    with pytest.raises(ValueError, match="spectral radius"):
        price_dividend_ratio(chain, betas[2], 5)


@pytest.mark.parametrize("rho", [-0.5, 0.1, 0.3, 0.9, 0.99])
def test_a_spectral_radius_of_exactly_one_is_not_rounded_into_a_price(rho):
    with pytest.raises(ValueError, match="no finite price"):
        price_dividend_ratio(rouwenhorst(9, rho, 0.02), 1, 1)
