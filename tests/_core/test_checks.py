import subprocess
import sys

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxnum
from jaxnum import _core
from jaxnum._core import as_floats


@pytest.mark.parametrize(
    ("values", "dtype"),
    [
        ((1, 2.5, [1, 2]), np.float64),
        ((np.float32(1), 2.5, np.arange(3), [0.5]), np.float32),
        ((np.float32(1), np.ones(2)), np.float64),
        ((pd.Series([1, 2], dtype="float32"), 2.5), np.float32),
        ((pd.Series([1, 2], dtype="Int64"),), np.float64),
        ((np.ones(2, np.float16), 1), np.float32),
    ],
)
def test_precision_is_the_widest_that_an_argument_states(values, dtype):
    arrays = _core.as_floats(**{f"x{i}": value for i, value in enumerate(values)})
    assert {array.dtype for array in arrays} == {np.dtype(dtype)}


def test_a_traced_python_float_states_no_precision():
    assert jax.jit(lambda x: _core.as_floats(x=x, y=np.float32(1))[0])(1.0).dtype == np.float32


def test_float64_input_is_float32_while_jax_has_float64_off():
    with jax.enable_x64(False):
        assert _core.as_float("x", np.ones(2)).dtype == np.float32


@pytest.mark.parametrize("value", ["0.9", None, 1j, [[1], [1, 2]], {"a": 1}, ["a"]])
def test_what_is_no_real_number_is_refused_by_name(value):
    with pytest.raises(ValueError, match="rho must hold real numbers"):
        _core.as_float("rho", value)


def test_masked_entries_are_missing_rather_than_their_hidden_values():
    masked = np.ma.array([1, 2], mask=[False, True])
    np.testing.assert_array_equal(_core.as_float("data", masked), [1, np.nan])


@pytest.mark.parametrize("value", [0, -1, 2.0, True, "3", None, [3]])
def test_a_size_is_a_positive_integer(value):
    with pytest.raises(ValueError, match="n must be an integer of at least 1"):
        _core.check_size("n", value)


def test_a_traced_size_is_refused_with_the_remedy():
    with pytest.raises(ValueError, match="static_argnames"):
        jax.jit(lambda n: _core.check_size("n", n))(3)


def test_the_size_limit_is_adjustable():
    previous = jaxnum.set_size_limit(99)
    try:
        with pytest.raises(ValueError, match="n=10 needs an array of 100 elements"):
            _core.check_elements("n=10", 10, 10)
    finally:
        jaxnum.set_size_limit(previous)
    assert previous == 2**31


@pytest.mark.parametrize(
    ("check", "good", "bad", "message"),
    [
        (_core.require_positive, 1e-300, 0.0, "positive and finite, got 0.0"),
        (_core.require_finite, [1.0, 2.0], [1.0, np.nan], "NaN at index 1"),
        (_core.require_increasing, [1.0, 2.0, 3.0], [1.0, 2.0, 2.0], "2.0 at index 2"),
        (_core.require_probabilities, [0.25, 0.75], [0.25, 0.5], "sum of 0.75"),
        (_core.require_probabilities, np.eye(2), [[1, 0], [1, 1]], "2.0 in row 1"),
        (_core.require_covariance, np.diag([1e-20, 1e20]), [[1, 2], [2, 1]], "definite"),
        (_core.require_covariance, np.eye(2), [[1, 0.5], [0, 1]], "symmetric"),
    ],
)
def test_a_bad_value_raises_when_concrete_and_is_nan_when_traced(check, good, bad, message):
    good, bad = _core.as_floats(good=good, bad=bad)
    with pytest.raises(ValueError, match=f"x must .*{message}"):
        check("x", bad)
    checked = jax.jit(jax.vmap(lambda x: check("x", x)))(np.stack([good, bad]))
    np.testing.assert_array_equal(checked, [good, np.full_like(bad, np.nan)])


def test_a_bad_concrete_value_raises_inside_a_trace_too():
    def scaled(x):
        x, std = _core.as_scalars(x=x, std=-1.0)
        return x * _core.require_positive("std", std)

    with pytest.raises(ValueError, match="std must be positive"):
        jax.jit(scaled)(1.0)


solve_positive = jax.jit(_core.solve_positive)


@given(st.integers(1, 5), st.integers(0, 1000))
def test_small_solves_agree_with_numpy(n, seed):
    factor, rhs = np.split(np.random.default_rng(seed).normal(size=(n + 1, n)), [n])
    matrix = factor @ factor.T + np.eye(n)
    chex.assert_trees_all_close(
        solve_positive(matrix, rhs[0]), np.linalg.solve(matrix, rhs[0]), rtol=0, atol=1e-13
    )
    assert jnp.isnan(solve_positive(-matrix, rhs[0])).all()


def test_every_status_has_a_message():
    assert len({status.message for status in jaxnum.Status}) == len(jaxnum.Status)


def test_importing_changes_no_jax_setting_and_the_top_level_needs_no_jax():
    program = """
import sys, jaxnum
assert "jax" not in sys.modules
import jax, equinox, optax
before = dict(jax.config.values)
for name in jaxnum.__all__:
    getattr(jaxnum, name)
assert before.items() <= jax.config.values.items()
"""
    assert subprocess.run([sys.executable, "-c", program], check=False).returncode == 0


@pytest.mark.parametrize("key", [0, None, np.zeros(2), jax.random.split(jax.random.key(0))])
@pytest.mark.parametrize(
    "draw",
    [
        lambda key: jaxnum.markov.MarkovChain([0.0], [[1.0]]).simulate(3, key=key),
        lambda key: jaxnum.interpolate.NeuralBasis(3, 0.0, 1.0, key=key),
        lambda key: jaxnum.optimize.simulated_annealing(key=key),
        lambda key: jaxnum.quadrature.monte_carlo(3, 0.0, 1.0, key=key),
        lambda key: jaxnum.sampling.metropolis(jnp.negative, 0.0, 3, key=key),
    ],
)
def test_whatever_draws_refuses_a_seed_or_a_batch_of_keys(draw, key):
    with pytest.raises(ValueError, match="key must be one random key"):
        draw(key)


@pytest.mark.parametrize(
    ("node", "is_array"),
    [
        ([1, 2.5], True),
        ([[1, 2], [3, 4]], True),
        ([jnp.array(1.0), 2.0], True),
        ([jnp.array(1.0), jnp.array(2.0)], False),
        ([np.ones(2), 2.0], False),
        ([[1, 2], [3]], False),
        ((1, 2), False),
    ],
)
def test_a_list_with_plain_numbers_stands_for_an_array(node, is_array):
    assert _core.is_number_list(node) == is_array


def test_kernels_run_under_strict_promotion_rules():
    with jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"):
        assert jaxnum.discretize.rouwenhorst(3, 0.6, 0.8).std() == pytest.approx(1)
        assert jaxnum.quadrature.simpson(5, 0.0, 2.0).weights.sum() == pytest.approx(2)


SECONDS = 1_467_000_000 + 600 * np.arange(4)


@pytest.mark.parametrize("kind", [np.array, jnp.array, list, pd.Series, pd.array, pd.DataFrame])
def test_integers_that_float32_would_round_are_promoted_or_refused(kind):
    seconds = kind(SECONDS.tolist())
    x, y = as_floats(x=seconds, y=np.float32([0, 1]))
    assert x.dtype == y.dtype == np.float64
    np.testing.assert_array_equal(np.ravel(x), SECONDS)
    with jax.enable_x64(False), pytest.raises(ValueError, match="x holds the integer 1467000000"):
        as_floats(x=seconds)


def test_integers_that_float32_holds_stay_in_it():
    x, _ = as_floats(x=[1990, 2**24, 2**40], y=np.float32(1))
    assert x.dtype == np.float32


def test_traced_integers_that_would_round_give_nan():
    convert = jax.jit(jax.vmap(lambda x: as_floats(x=x, y=np.float32(1))[0]))
    np.testing.assert_array_equal(convert(np.array([7, 2**24 + 1])), [7, np.nan])


def test_integers_that_float64_would_round_are_refused():
    with pytest.raises(ValueError, match="float64 would round; subtract an origin"):
        as_floats(nanoseconds=SECONDS * 10**9 + 1)
