"""Tables and large integers on their way to a user's function."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pandas as pd
import pytest

from jaxnum import JaxnumWarning, differences, estimate, optimize, sweep

KEY = jax.random.key(0)
X = pd.Series([1.0, 2.0, 4.0], ["CA", "NY", "TX"])
Y = (2 * X).iloc[::-1]


def stochastic(x, y):
    def loss(b, data):
        return jnp.mean((data[1] - b * data[0]) ** 2)

    options = {"key": KEY, "batch_size": 3, "epochs": 50}
    return optimize.minimize_stochastic(loss, 1.0, (x, y), optax.sgd(0.05), **options).x


SLOPES = {
    "args": lambda x, y: optimize.least_squares(lambda b, x, y: y - b * x, 1.0, args=(x, y)).x,
    "start": lambda x, y: optimize.root(lambda v, y: v - y, x, args=(y,)).x / X.to_numpy(),
    "point": lambda x, y: differences.gradient(lambda v, y: v @ y, x, args=(y,)) / X.to_numpy(),
    "data": stochastic,
    "sweep": lambda x, y: sweep(lambda p: p["y"] / p["x"], {"x": x, "y": y}),
}


@pytest.mark.parametrize("name", SLOPES)
def test_tables_with_the_same_labels_are_aligned(name):
    np.testing.assert_allclose(SLOPES[name](X, Y), 2, rtol=1e-7)


@pytest.mark.parametrize("start", [X / 10, dict(X / 10)])
def test_bounds_go_by_the_labels_of_the_start(start):
    fit = optimize.least_squares(lambda v: jax.tree.map(lambda x: x - 9, v), start, bounds=(0, Y))
    np.testing.assert_allclose(np.ravel(jax.tree.leaves(fit.x)), [2, 4, 8])


def test_rows_that_overlap_in_part_are_refused_by_an_estimator_and_noted_by_a_solver():
    other = Y.rename({"TX": "WA"})
    with pytest.raises(ValueError, match="only one has WA"):
        estimate.gmm(lambda b, x, y: x * (y - b * x), 0.0, args=(X, other))
    with pytest.warns(JaxnumWarning, match="only one has WA"):
        SLOPES["args"](X, other)


def test_bootstrap_aligns_columns():
    table = pd.DataFrame({"men": X, "women": 10 * X})
    gaps = estimate.bootstrap(
        lambda d: (d[0] - d[1]).mean(0), (table, table.iloc[:, ::-1]), 9, key=KEY
    )
    np.testing.assert_array_equal(gaps.value, 0)


@pytest.mark.parametrize("kind", [np.asarray, pd.Series])
@pytest.mark.parametrize(
    "call",
    [
        lambda dollars: sweep(lambda x: x / 1e9, dollars),
        lambda dollars: estimate.bootstrap(jnp.mean, dollars, 9, key=KEY),
        lambda dollars: optimize.least_squares(lambda m, x: x / 1e9 - m, 0.0, args=(dollars,)),
    ],
)
def test_integers_that_would_wrap_around_are_refused(call, kind):
    with jax.enable_x64(False), pytest.raises(ValueError, match="5000000000, which does not fit"):
        call(kind([1, 5_000_000_000, 3]))
