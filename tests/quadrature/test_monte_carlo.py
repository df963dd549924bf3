import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from scipy import special
from scipy.stats import qmc

from jaxnum import quadrature

KEYS = jax.random.split(jax.random.key(0), 200)


def unit_points(n, dim, sequence, dtype=np.float64, key=None):
    a, b = np.zeros(dim, dtype), np.ones(dim, dtype)
    return np.asarray(quadrature.quasi_monte_carlo(n, a, b, sequence=sequence, key=key).nodes)


@pytest.mark.filterwarnings("ignore:The balance properties")
@pytest.mark.parametrize(("n", "dim"), [(1, 2), (1000, 40), (2**19 + 5, 8)])
def test_sobol_points_are_scipys_from_the_first_on(n, dim):
    expected = qmc.Sobol(dim, scramble=False).random(n)
    np.testing.assert_array_equal(unit_points(n, dim, "sobol"), expected)


@pytest.mark.parametrize(("n", "dim"), [(1, 2), (5000, 30)])
def test_halton_points_are_scipys(n, dim):
    expected = qmc.Halton(dim, scramble=False).random(n)
    np.testing.assert_allclose(unit_points(n, dim, "halton"), expected, atol=1e-15)


@pytest.mark.parametrize(
    ("sequence", "dtype", "tolerance"),
    [
        ("weyl", np.float32, 1e-7),
        ("niederreiter", np.float64, 1e-15),
        ("haber", np.float64, 1e-14),
    ],
)
def test_irrational_rotations_keep_their_digits_far_along(sequence, dtype, tolerance):
    points = unit_points(200_000, 3, sequence, dtype)
    with mpmath.workdps(40):
        angles = [mpmath.sqrt(p) for p in (2, 3, 5)]
        if sequence == "niederreiter":
            angles = [2 ** mpmath.mpf(j / 4) for j in (1, 2, 3)]
        for t in (1, 2, 99_999, 200_000):
            turns = t * (t + 1) // 2 if sequence == "haber" else t
            expected = [float(mpmath.frac(turns * angle)) for angle in angles]
            np.testing.assert_allclose(points[t - 1], expected, rtol=0, atol=tolerance)


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-15), (np.float32, 1e-7)])
def test_primes_times_irrationals_keep_their_digits_and_fill_the_square(dtype, tolerance):
    points = unit_points(100_000, 2, "primes", dtype)
    # The t-th primes are from OEIS A000040 and A006988.
    for t, prime in {1: 2, 2: 3, 4: 7, 1000: 7919, 100_000: 1_299_709}.items():
        with mpmath.workdps(40):
            expected = [float(mpmath.frac(prime * mpmath.sqrt(p))) for p in (2, 3)]
        np.testing.assert_allclose(points[t - 1], expected, rtol=0, atol=tolerance)
    counts = np.histogram2d(*np.asarray(points).T, bins=5, range=[(0, 1)] * 2)[0]
    np.testing.assert_allclose(counts, 4000, rtol=0.06)  # four standard errors of random draws
    with pytest.raises(ValueError, match="n must"):
        quadrature.quasi_monte_carlo(10**7 + 1, 0.0, 1.0, sequence="primes")


def test_scrambled_sobol_points_stay_a_net_and_off_the_faces():
    points = unit_points(2**20, 8, "sobol", np.float32, KEYS[0])
    assert np.isfinite(special.ndtri(points)).all()
    for bits in (0, 7, 20):
        rows, columns = (points[:, :2] * [2**bits, 2 ** (20 - bits)]).astype(int).T
        assert np.bincount(rows << (20 - bits) | columns).max() == 1


def test_a_large_sobol_rule_is_the_same_plainly_and_compiled():
    def rule(key):
        return quadrature.quasi_monte_carlo(2**22 + 1, 0.0, 2.0, key=key)

    for plain, compiled in zip(rule(KEYS[0]), jax.jit(rule)(KEYS[0]), strict=True):
        np.testing.assert_array_equal(plain, compiled)


@pytest.mark.parametrize(
    ("sequence", "spread"), [(None, 0.3), ("sobol", 0.002), ("halton", 0.03), ("weyl", 0.05)]
)
def test_replications_are_unbiased_and_measure_the_error(sequence, spread):
    def estimate(key):
        box = (1024, [-1.0, 1.0], 2.0)
        if sequence is None:
            rule = quadrature.monte_carlo(*box, key=key)
        else:
            rule = quadrature.quasi_monte_carlo(*box, sequence=sequence, key=key)
        return rule.integrate(lambda x: jnp.exp(x[0]) * x[1])

    estimates = np.asarray(jax.jit(jax.vmap(estimate))(KEYS))
    assert 0 < estimates.std() < 1.2 * spread
    truth = 1.5 * (np.exp(2) - np.exp(-1))
    assert abs(estimates.mean() - truth) < 4 * estimates.std() / len(KEYS) ** 0.5


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"key": 0}, "key must be one random key"),
        ({"key": KEYS}, "key must be one random key"),
        ({"sequence": "faure"}, "sequence must be one of"),
        ({"a": [0, 0, 0]}, "vectors of one length"),
        ({"a": [0, 2]}, "b must be greater than a"),
        ({"a": np.zeros(30_000), "b": 1}, "dimension of a and b"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        quadrature.quasi_monte_carlo(8, **{"a": 0, "b": [1, 1]} | arguments)
