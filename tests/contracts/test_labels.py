"""Labelled arguments go by their labels, in every function in which two of them meet."""

import chex
import jax
import numpy as np
import pandas as pd
import pytest

from jaxnum import (
    differences,
    discretize,
    dynamic,
    interpolate,
    markov,
    models,
    quadrature,
    sampling,
    sequence,
)

LABELS = list("cadb")
KEY = jax.random.key(0)


def series(*values):
    return pd.Series(values, LABELS[: len(values)], float)


def table(*rows):
    return pd.DataFrame(rows, LABELS[: len(rows)], LABELS[: len(rows[0])], float)


X, Y, SLOPES = series(0, 1, 3, 4), series(1, 2, 5, 7), series(1, 1.2, 1.7, 2.1)
LOW, HIGH, COV = series(0, 1), series(2, 5), table([1, 0.5], [0.5, 2])
MIXTURE = {"weights": series(0.3, 0.7), "means": LOW, "stds": HIGH}
CURVE, VALUES = {"x": X, "y": Y}, table([0, 1], [1, 0], [3, 4], [2, 7])


def summed_shocks(a, b):
    def equations(x):
        return {"sum": x["k"] - x["a"] - x["b"]}, {}

    return sequence.transition(equations, dict.fromkeys("kab", 0.0), {"a": a, "b": b}).paths


# (function, leading arguments, keywords). The first labelled argument sets the order.
CALLS = [
    (interpolate.linear, (), CURVE),
    (interpolate.pchip, (), CURVE),
    (interpolate.lagrange, (), CURVE),
    (interpolate.cubic_spline, (), CURVE),
    (interpolate.hermite, (), CURVE | {"slopes": SLOPES}),
    (interpolate.schumaker, (), CURVE | {"slopes": SLOPES}),
    (lambda **data: interpolate.fit(interpolate.ChebyshevBasis(1, 0, 4), **data), (), CURVE),
    (interpolate.multilinear, ((X, LOW),), {"values": VALUES}),
    (interpolate.triangular, (VALUES,), {"values": Y}),
    (interpolate.ChebyshevBasis, (2, LOW), {"upper": HIGH}),
    (quadrature.Rule, (X,), {"weights": Y}),
    (quadrature.from_data, (2, X), {"weights": Y}),
    (quadrature.gaussian_mixture, (2,), MIXTURE),
    (quadrature.multivariate_normal, (2,), {"mean": LOW, "cov": COV}),
    (quadrature.monomial, (3,), {"mean": LOW, "cov": COV}),
    (quadrature.quasi_monte_carlo, (4, LOW), {"b": HIGH}),
    (dynamic.finite, (VALUES, np.full((4, 2, 4), 0.25), 0.9), {"horizon": 2, "terminal": Y}),
    (dynamic.endogenous_grid, (Y,), {"grid": X, "cash": [1.5, 6.0]}),
    (sequence.log_likelihood, ([np.eye(2), np.zeros((2, 2))], VALUES), {"noise": HIGH}),
    (summed_shocks, (), {"a": series(1, 2, 0, 0), "b": series(0, 3, 1, 0)}),
    (markov.MarkovChain, (LOW,), {"transition": table([0.9, 0.1], [0.3, 0.7])}),
    (discretize.life_cycle, (2,), {"sigmas": HIGH, "rho": LOW, "initial_std": 1.0}),
    (discretize.farmer_toda_mixture, (9, 0.5), MIXTURE | {"moments": 2}),
    (discretize.farmer_toda_var, (5, table([0.5, 0.1], [0, 0.3])), {"cov": COV, "mean": LOW}),
    (discretize.maximum_entropy, (VALUES,), {"targets": series(1.5, 3), "log_prior": X}),
    (models.growth_targets, (Y,), {"consumption": SLOPES, "investment": X}),
    (differences.gradient, (lambda x: np.sum(x**3), HIGH), {"step": series(0.1, 0.3)}),
    (
        sampling.metropolis,
        (lambda x: -(x["a"] ** 2) - x["c"] ** 2, {"a": 0.0, "c": 1.0}, 5),
        {"covariance": COV[::-1].iloc[:, ::-1], "key": KEY},
    ),
]


def is_labelled(value):
    return isinstance(value, pd.Series | pd.DataFrame)


@pytest.mark.parametrize(("fn", "args", "keywords"), CALLS, ids=[c[0].__name__ for c in CALLS])
def test_arguments_in_another_order_are_aligned_and_other_labels_refused(fn, args, keywords):
    plain = jax.tree.map(lambda x: x.to_numpy() if is_labelled(x) else x, (args, keywords))
    expected = jax.tree.leaves(fn(*plain[0], **plain[1]))
    names = [name for name, value in keywords.items() if is_labelled(value)]
    has_leader = any(is_labelled(arg) or isinstance(arg, tuple | dict) for arg in args)
    for name in names if has_leader else names[1:]:
        value = keywords[name]
        turned = value.iloc[::-1, ::-1] if value.ndim > 1 else value[::-1]
        chex.assert_trees_all_equal(
            jax.tree.leaves(fn(*args, **keywords | {name: turned})), expected
        )
        with pytest.raises(ValueError, match=rf"{name}('\])? must be labelled as"):
            fn(*args, **keywords | {name: value.rename({"a": "z"})})


def test_labelled_inputs_reach_a_step_in_one_order():
    def step(expected, grid, shocks, p):
        return dynamic.Choice(expected / 2 + p["wage"] @ p["share"], 0.0)

    inputs = {"wage": series(1, 5, 2), "share": series(0.2, 0.3, 0.5)[::-1]}
    value = dynamic.Problem(step, grid=[0.0, 1.0], chain=None).solve(inputs).value
    np.testing.assert_allclose(value, 2 * 2.7)
