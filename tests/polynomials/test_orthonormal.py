import jax
import mpmath
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

from jaxnum import quadrature
from jaxnum.polynomials import orthonormal


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-12), (np.float32, 2e-5)])
def test_a_normal_law_has_the_hermite_polynomials(dtype, tolerance):
    rule = jax.tree.map(dtype, quadrature.normal(9, mean=3.0, std=2.0))
    z, k = np.array([[-2.5, 0.25], [1.0, 6.0]]), np.arange(9)
    values = orthonormal(8, dtype(3 + 2 * z), rule=rule)
    expected = special.eval_hermitenorm(k, z[..., None]) / np.sqrt(special.factorial(k))
    assert values.dtype == dtype
    np.testing.assert_allclose(values, expected, rtol=tolerance, atol=tolerance)


def test_weights_that_sum_to_two_give_the_normalized_legendre_polynomials():
    x, k = np.array([-1.0, 0.3, 1.0]), np.arange(61)
    values = orthonormal(60, x, rule=np.polynomial.legendre.leggauss(61))
    expected = special.eval_legendre(k, x[:, None]) * np.sqrt(k + 0.5)
    np.testing.assert_allclose(values, expected, atol=1e-10)


@given(st.integers(0, 99), st.sampled_from([0, 1e9]), st.sampled_from([1e-3, 1, 1e40]))
def test_any_sample_agrees_with_gram_schmidt_in_high_precision(seed, origin, scale):
    rng = np.random.default_rng(seed)
    nodes, weights = origin + scale * rng.lognormal(size=12), rng.uniform(size=12) / scale
    with mpmath.workdps(60):
        z = [(mpmath.mpf(x) - origin) / scale for x in nodes]
        powers = mpmath.matrix([[x**k for k in range(5)] for x in z])
        factor = mpmath.cholesky(powers.T * mpmath.diag(weights.tolist()) * powers)
        expected = np.array((powers * factor.T**-1).tolist(), float)
    values = orthonormal(4, nodes, rule=(nodes, weights))
    np.testing.assert_allclose(values, expected, atol=1e-10 * np.abs(expected).max())


def test_one_node_has_only_the_constant():
    np.testing.assert_array_equal(orthonormal(0, [7, np.nan], rule=([2], [4])), [[0.5], [np.nan]])


def test_labelled_weights_go_by_their_labels():
    rule = pd.Series({"low": 0.0, "high": 1.0}), pd.Series({"high": 0.2, "low": 0.8})
    np.testing.assert_allclose(orthonormal(1, 1.0, rule=rule), [1, 0.8 / 0.4])


@pytest.mark.parametrize(
    ("degree", "rule", "message"),
    [
        (2, ([0, 1], [1, 1]), "less than the rule's 2 nodes"),
        (2, ([0.1, 0.7, 0.7, 0.1], [1, 2, 3, 4]), "too few distinct"),
        (2, ([0.1, 0.7, 0.8, 0.9], [1, 2, 0, 0]), "too few distinct"),
        (2, ([0.1, 0.7, 0.8, 0.9], [0, 0, 0, 0]), "too few distinct"),
        (99, (np.arange(100), np.ones(100)), "swing too far"),
        (1, ([0, np.inf], [1, 1]), "nodes must be finite"),
        (1, (np.eye(2), [1, 1]), "nodes must have shape"),
        (1, ([0, 1], [1]), "weights must have shape"),
        (1, [0, 1, 2], "pair"),
    ],
)
def test_a_rule_without_such_polynomials_is_refused(degree, rule, message):
    with pytest.raises(ValueError, match=message):
        orthonormal(degree, 0.5, rule=rule)


def test_too_few_distinct_nodes_spoil_only_their_member_of_a_batch():
    nodes = np.array([[0.0, 1, 2], [0, 1, 1]])
    values = jax.vmap(lambda nodes: orthonormal(2, 0.5, rule=(nodes, np.ones(3))))(nodes)
    np.testing.assert_array_equal(np.isnan(values), [[False] * 3, [True] * 3])
