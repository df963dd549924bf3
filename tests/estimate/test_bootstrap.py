import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import scipy.signal

import jaxnum
from jaxnum.estimate import bootstrap

KEY, RANDOM = jax.random.key(0), np.random.default_rng(2)
X = RANDOM.normal(size=200)
Y = 1e6 + X + RANDOM.normal(size=200)


def means(data):
    return {"y": data["y"].mean(), "x": data["x"].mean()}


def test_means_get_the_covariance_of_the_sample_over_its_size():
    result = bootstrap(means, {"x": X, "y": Y}, 5000, key=KEY)
    assert result.names == ("x", "y")
    assert result.value == pytest.approx({"x": X.mean(), "y": Y.mean()}, rel=1e-14)
    np.testing.assert_allclose(result.covariance, np.cov(X, Y, ddof=0) / 200, rtol=0.08)
    assert result.standard_errors["y"] ** 2 == pytest.approx(result.covariance[1, 1])
    shuffled = bootstrap(means, {"x": pd.Series(X), "y": pd.Series(Y)[::-1]}, 5000, key=KEY)
    np.testing.assert_array_equal(shuffled.covariance, result.covariance)


def test_moving_blocks_give_the_variance_of_a_mean_of_block_means():
    series = scipy.signal.lfilter([1], [1, -0.8], X)
    blocks = np.convolve(series, np.ones(20) / 20, "valid")
    result = bootstrap(jnp.mean, series, 5000, key=KEY, block=20)
    assert result.standard_errors == pytest.approx(blocks.std() / 10**0.5, rel=0.04)


def test_whole_numbers_stay_indices_and_every_sample_has_all_its_rows():
    def sizes(group):
        return jnp.zeros(2).at[group].add(1).sum()

    result = bootstrap(sizes, [0, 1, 1, 0, 1, 1, 1], 10, key=KEY, block=3)
    assert (result.value, result.standard_errors) == (7, 0)


def test_memory_does_not_grow_with_the_replications():
    program = jax.jit(lambda x: bootstrap(jnp.median, x, 10_000, key=KEY)).lower(np.zeros(100_000))
    assert program.compile().memory_analysis().temp_size_in_bytes < 50e6  # all at once: 8e9


def test_its_result_goes_into_an_efficient_calibration():
    sample = bootstrap(means, {"x": X, "y": Y - 1e6}, 5000, key=KEY)
    fit = jaxnum.calibrate(
        lambda m: {"y": m, "x": m},
        0.0,
        sample.value,
        covariance=sample.covariance,
        weights="efficient",
    )
    (xx, xy), (_, yy) = sample.covariance
    gap = sample.value["x"] - sample.value["y"]
    assert fit.j_statistic == pytest.approx(gap**2 / (xx - 2 * xy + yy))


def test_missing_data_are_refused_unless_the_statistics_skip_them():
    x = np.where(np.arange(200) == 3, np.nan, X)
    with pytest.raises(ValueError, match=r"x is not: x has missing data .* index 3"):
        bootstrap(means, {"x": x, "y": Y}, 5000, key=KEY)
    assert bootstrap(jnp.nanmean, x, 10, key=KEY).value == pytest.approx(np.nanmean(x))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"data": {"x": X, "y": Y[1:]}}, r"same number of rows.*y of shape \(199,\)"),
        ({"data": 1.0}, "same number of rows"),
        ({"data": np.array(["a", "b"])}, "data must hold numbers"),
        ({"data": {"x": pd.Series(X), "y": pd.Series(Y, range(1, 201))}}, "must be labelled"),
        ({"n": 1}, "n must be an integer of at least 2"),
        ({"block": 200}, "block must be an integer from 1 to 199"),
        ({"key": 0}, "key must be one random key"),
        ({"statistics": lambda x: 1 / x.std(), "data": [1.0, 2.0]}, r"in \d+ of 20 replications"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        bootstrap(**{"statistics": jnp.mean, "data": X, "n": 20, "key": KEY} | arguments)


def test_blocks_too_long_to_vary_get_a_warning():
    with pytest.warns(jaxnum.JaxnumWarning, match="block=19 is over half of the 20 rows"):
        bootstrap(jnp.mean, np.arange(20.0), 10, key=KEY, block=19)
