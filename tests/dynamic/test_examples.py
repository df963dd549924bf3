"""The worked models of the manual, each against a reference of its own."""

from types import SimpleNamespace

import numpy as np
import pytest
import quantecon
from sequence_jacobian.hetblocks import hh_labor

from jaxnum import dynamic
from tests.support import ROOT, run_page


@pytest.fixture(scope="module")
def page():
    return SimpleNamespace(**run_page(ROOT / "docs/dynamic-examples.md"))


def test_growth_saves_the_share_alpha_beta(page):
    y = np.exp(page.growth.chain.states)[:, None] * page.growth.grid**0.36
    np.testing.assert_allclose(page.policy, 0.36 * 0.95 * y, rtol=1e-4)
    np.testing.assert_allclose(page.slope, 0.36 * y, rtol=1e-2)


def test_savings_on_the_grid_are_those_of_quantecon(page):
    rewards, moves = np.reshape(page.rewards, (180, 60)), page.moves.reshape(180, 60, 180)
    peer = quantecon.markov.DiscreteDP(np.array(rewards), moves, 0.95)
    forever = peer.solve()
    np.testing.assert_array_equal(page.on_the_grid.next_state.ravel(), page.levels[forever.sigma])
    np.testing.assert_allclose(page.on_the_grid.value.ravel(), forever.v, rtol=1e-10)
    values, policies = quantecon.markov.backward_induction(peer, 10)
    np.testing.assert_array_equal(page.ten_dates.policy, policies)
    np.testing.assert_allclose(page.ten_dates.value, values[:-1], rtol=1e-13)


def test_hours_are_those_of_sequence_jacobian(page):
    inputs = {"a_grid": page.assets, "Pi": np.array(page.income.transition), "T": np.full(3, 0.1)}
    inputs |= {"we": 1.2 * np.exp(page.income.states), "r": 0.01, "beta": 0.97, "vphi": 0.8}
    tight = {"backward_tol": 1e-13, "forward_tol": 1e-15}
    peer = hh_labor.hh.steady_state(inputs | {"eis": 0.5, "frisch": 0.5}, **tight)
    ours = [page.workers.aggregates[name] for name in ("savings", "consumption", "hours")]
    np.testing.assert_allclose(ours, [peer["A"], peer["C"], peer["N"]], rtol=1e-8)


def test_huggett_prices_are_those_of_kirkby(page):
    np.testing.assert_allclose(page.bond_prices, [1.0128, 0.9981, 0.9950, 0.9938], atol=5e-4)


def test_life_cycle_without_risk_follows_its_closed_form(page):
    """With utility -b / left from bequests and no income, one consumes a share of wealth."""
    survival, gross, glow = page.profile["survival"], 1.03, 4.0
    step = dynamic.euler(
        lambda a, z, p: gross * a,
        discount=0.97,
        gamma=2.0,
        survival="survival",
        bequest=lambda left, p: -glow / left,
    )
    grid = np.linspace(0, 150, 31)
    problem = dynamic.Problem(step, grid=grid, chain=None)
    life = problem.life_cycle({}, {"survival": survival}, initial=np.eye(31)[None, 20])
    shares = [1.0]
    for s in [0, *survival[-2::-1]]:
        shares.append(1 / (1 + (0.97 * (s / gross / shares[-1] ** 2 + (1 - s) * glow)) ** 0.5))
    expected = np.outer(shares[:0:-1], gross * grid)
    np.testing.assert_allclose(life.outcomes["consumption"][:, 0], expected, rtol=1e-12)
    np.testing.assert_allclose(life.alive, np.cumprod([1, *survival[:-1]]), rtol=1e-13)


def test_wage_and_pension_are_spent_as_a_rich_saver_would(page):
    """Away from the limit, consumption grows at (β s R)^(1/γ) and uses up all wealth."""
    paths, grid = page.profile, np.linspace(0, 300, 601)
    step = dynamic.euler(page.person.cash, discount=0.97, gamma=2.0, survival="survival")
    life = dynamic.Problem(step, grid=grid, chain=None).life_cycle(
        {"r": 0.03}, paths, initial=np.eye(601)[None, 200]
    )
    growth = np.cumprod([1, *np.sqrt(0.97 * 1.03 * paths["survival"][:-1])])
    prices = 1.03 ** -np.arange(60)
    first = (103 + prices @ (paths["wage"] + paths["pension"])) / (prices @ growth)
    np.testing.assert_allclose(life.aggregates["consumption"], first * growth, rtol=1e-10)


def test_panel_agrees_with_the_histogram(page):
    savings = np.asarray(page.panel.outcomes["savings"])
    living = np.isfinite(savings).sum(0)
    error = np.nanstd(savings, axis=0) / np.sqrt(living)
    assert np.all(abs(np.nanmean(savings, axis=0) - page.life.aggregates["savings"]) < 4 * error)
    np.testing.assert_allclose(living / 20_000, page.life.alive, atol=4 * 0.5 / 20_000**0.5)


def test_retirement_has_the_thresholds_and_the_jumps_of_its_closed_form(page):
    wealth, spacing = page.wealth, 0.25
    works = np.asarray(page.careers.outcomes["option"][:, 0, :, 0])
    for date in range(5):
        periods = np.sum(0.98 ** np.arange(6 - date))
        threshold = 20 / 1.02 / np.expm1(1 / periods)
        assert abs(wealth[works[date] == 1].max() - threshold) <= spacing

    # An unconstrained worker with k more years of work has a plan of known worth.
    years, discounts = np.arange(6), 0.98 ** np.arange(6)
    lifetime = wealth[:, None] + 20 * np.cumsum([0, *1.02 ** -years[1:]])
    worth = discounts.sum() * np.log(lifetime) - np.cumsum([0, *discounts[:-1]])
    expected = lifetime[np.arange(len(wealth)), worth.argmax(1)] / discounts.sum()
    jumps = wealth[1:][np.diff(expected) < 0]
    clear = (wealth > 25) & (np.abs(wealth[:, None] - jumps).min(1) > 2 * spacing)
    found = np.asarray(page.careers.outcomes["amount"][0, 0, :, 0])
    np.testing.assert_allclose(found[clear], expected[clear], rtol=1e-4)
    assert np.sum(np.diff(found[wealth > 25]) < -1) == np.sum(jumps > 25) >= 4


def test_sovereign_default_is_that_of_a_plain_loop(page):
    bonds, chances = page.bonds, np.array(page.cycle.transition)
    y = np.exp(page.cycle.states)
    repaying, defaulting = np.zeros((11, 61)), np.zeros(11)
    for _ in range(700):
        price = chances @ (repaying >= defaulting[:, None]) / 1.017
        later = chances @ np.maximum(repaying, defaulting[:, None])
        defaulting = -1 / np.minimum(y, 0.969) + 0.953 * (
            0.282 * later[:, 40] + 0.718 * chances @ defaulting
        )
        spent = y[:, None, None] + bonds[:, None] - (price * bonds)[:, None]
        repaying = (-1 / np.maximum(spent, 1e-9) + 0.953 * later[:, None]).max(2)
    np.testing.assert_allclose(page.government.outcomes["price"], price, atol=1e-13)
    np.testing.assert_allclose(page.government.value["default"], defaulting, rtol=1e-9)


def test_two_states_invest_the_share_of_their_closed_form(page):
    output = page.product(np.meshgrid(*page.stocks, indexing="ij"))
    share = 0.3 * 0.9 + 0.2 * 0.3 * 0.9 / (1 - 0.7 * 0.9)
    np.testing.assert_allclose(page.learners.outcomes["amount"][0], share * output, rtol=1e-3)
