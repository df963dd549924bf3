import jax.numpy as jnp
import numpy as np
import pytest
from matplotlib.figure import Figure

from jaxnum import dynamic, plot
from jaxnum.markov import MarkovChain

GRID = (np.array([0.0, 1.0, 4.0]), np.array([0.0, 2.0]))


@pytest.fixture
def ax():
    return Figure(layout="constrained").add_subplot()


def gamble(expected, grid, shocks, inputs):
    """The first state goes to 0 or to the shock, and the second stays."""
    first = jnp.stack([0 * shocks, shocks])[:, :, None, None]
    second, chances = grid[1].reshape(1, 1, 1, -1), jnp.array([0.25, 0.75]).reshape(2, 1, 1, 1)
    total = grid[0][:, None] + second + inputs["gift"]
    return dynamic.Choice(0 * expected, (first, second), {"total": total}, chances)


@pytest.fixture(scope="module")
def life():
    problem = dynamic.Problem(gamble, grid=GRID, chain=MarkovChain([1.0, 4.0], np.eye(2)))
    return problem.life_cycle({}, {"gift": [0.0, 10.0]}, initial=np.full((2, 3, 2), 1 / 12))


def heights(ax):
    return [line.get_ydata() for line in ax.lines]


def test_policy_is_the_mean_over_options_for_each_shock_beside_the_diagonal(life, ax):
    assert plot.policy(life, age=0, ax=ax) is ax
    np.testing.assert_allclose(heights(ax), [[0.75] * 3, [3.0] * 3, GRID[0]])


def test_outcome_is_drawn_along_one_state_at_a_point_of_the_other(life, ax):
    plot.policy(life, "total", state=1, at=[2], age=1, ax=ax)
    np.testing.assert_allclose(ax.lines[0].get_xydata(), [[0, 14], [2, 16]])


def test_distribution_is_cumulative_in_all_and_for_each_shock(life, ax):
    plot.distribution(life, age=1, ax=ax)
    np.testing.assert_allclose(heights(ax), [[0.25, 0.625, 1], [0.25, 1, 1], [0.25, 0.25, 1]])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({}, "age must be an integer"),
        ({"age": 0, "outcome": "hours"}, "outcome must be one of None, 'total'"),
        ({"age": 0, "state": 2}, "state must be"),
        ({"age": 0, "at": [0, 0]}, "at must hold 1"),
    ],
)
def test_bad_choices_are_named(life, ax, options, cause):
    with pytest.raises(ValueError, match=cause):
        plot.policy(life, ax=ax, **options)


def test_paths_in_levels_are_drawn_as_deviations(ax):
    plot.responses({"k": [5.0, 4.0, 3.5]}, steady={"k": 3.0, "z": 1.0}, periods=2, ax=ax)
    np.testing.assert_array_equal(heights(ax), [[0, 0], [2, 1]])
    with pytest.raises(ValueError, match="steady must give 'y' a level"):
        plot.responses({"y": [1.0]}, steady={"k": 3.0}, ax=ax)


def test_array_of_responses_has_a_line_for_each_series_and_shock(ax):
    responses = np.arange(12.0).reshape(3, 2, 2)
    plot.responses(responses, ax=ax)
    assert ax.lines[3].get_label() == "series 1, shock 0"
    np.testing.assert_array_equal(ax.lines[3].get_ydata(), responses[:, 1, 0])
