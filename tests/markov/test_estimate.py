import jax
import numpy as np
import pandas as pd
import pytest
import quantecon

from jaxnum.markov import estimate


def test_estimate_agrees_with_quantecon():
    path = np.random.default_rng(0).choice(4, 500, p=[0.1, 0.2, 0.3, 0.4])
    chain = estimate(4, path)
    np.testing.assert_allclose(chain.transition, quantecon.markov.estimate_mc(path).P, rtol=1e-15)
    assert chain.states.tolist() == [0, 1, 2, 3]


def test_a_panel_has_no_moves_between_its_paths():
    assert estimate(2, [[0, 0, 0], [1, 1, 1]]).transition.tolist() == [[1, 0], [0, 1]]


def test_pseudocount_is_added_to_every_move():
    chain = estimate(2, [0, 0, 0, 1], states=[-1.5, 2], pseudocount=1)
    np.testing.assert_allclose(chain.transition, [[0.6, 0.4], [0.5, 0.5]])
    assert chain.states.tolist() == [-1.5, 2]


def test_bad_traced_paths_spoil_only_their_own_estimate():
    paths = np.array([[0, 1, 0], [0, 0, 1], [0, 1, 2], [0, 1, -1]])
    transitions = jax.jit(jax.vmap(lambda path: estimate(2, path).transition))(paths)
    assert transitions[0].tolist() == [[0, 1], [1, 0]]
    assert np.isnan(transitions[1:]).all()


@pytest.mark.parametrize(
    ("indices", "message"),
    [
        ([0, 0, 1], "none from state 1.*pseudocount"),
        ([0, 1, 2], "indices must be whole numbers from 0 to 1"),
        ([0, 1, -1], "indices must be whole numbers"),
        ([0, 1, 0.5], "indices must be whole numbers"),
        ([0, 1, np.nan], "NaN at index 2"),
        ([0], "at least 2 periods"),
    ],
)
def test_bad_paths_are_named(indices, message):
    with pytest.raises(ValueError, match=message):
        estimate(2, indices)


@pytest.mark.parametrize("kind", [list, np.array, pd.Series])
def test_paths_of_unequal_length_count_only_their_own_moves(kind):
    paths = [kind(path) for path in ([0, 0, 1], [0], [1, 0, 0, 1, 1], [1, 0])]
    expected = [[1 / 2, 1 / 2], [2 / 3, 1 / 3]]
    np.testing.assert_allclose(estimate(2, paths).transition, expected)
    np.testing.assert_allclose(estimate(2, pd.Series(paths)).transition, expected)
    traced = jax.jit(lambda paths: estimate(2, paths).transition)(list(map(np.array, paths)))
    np.testing.assert_allclose(traced, expected)
    with pytest.raises(ValueError, match=r"indices\[4\] must be whole numbers from 0 to 1"):
        estimate(2, [*paths, [0, 2]])
