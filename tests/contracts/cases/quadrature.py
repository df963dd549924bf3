import jax
import jax.numpy as jnp
import numpy as np

from jaxnum import quadrature as q
from jaxnum._core import float_dtype
from tests.contracts.case import Case, Exempt

HUGE = 10**10
KEY = jax.random.key(0)
SIMPSON = q.Rule(np.float32([-1, 0, 1]), np.float32([1, 4, 1]) / 3)


def names(text):
    return " ".join(f"quadrature.{name}" for name in text.split())


def on_an_interval(a, b):
    rules = (q.gauss_legendre, q.gauss_lobatto, q.clenshaw_curtis, q.uniform)
    return [rule(4, a, b) for rule in (*rules, q.newton_cotes, q.trapezoid, q.simpson)]


def normal_laws(mean, std):
    rule = q.tensor(q.normal(2, mean=mean, std=std), q.lognormal(3, log_mean=mean, log_std=std))
    return rule, rule.integrate(jnp.prod)


def correlated(mean, cov):
    cov = (jnp.asarray(cov) + jnp.asarray(cov).T) / 2
    return q.multivariate_normal(2, mean=mean, cov=cov), q.monomial(5, mean=mean, cov=cov)


def mixture(share, means, stds):
    return q.gaussian_mixture(2, weights=jnp.stack([share, 1 - share]), means=means, stds=stds)


def in_a_box(a, b):
    sequences = ("sobol", "halton", "haber", "primes")
    return [q.quasi_monte_carlo(5, a, b, sequence=sequence) for sequence in sequences]


def random_box(a, b):
    return q.monte_carlo(5, a, b, key=KEY), q.quasi_monte_carlo(5, a, b, key=KEY)


def tilted(x, tilt):
    return tilt * x - x**2


CASES = [
    Exempt(
        names("gauss_hermite gauss_chebyshev smolyak"),
        "They take no real-valued argument, and return constants.",
    ),
    Case(
        names(
            "gauss_legendre gauss_lobatto clenshaw_curtis uniform newton_cotes trapezoid simpson"
        ),
        on_an_interval,
        {"a": -0.3, "b": 1.9},
        bad={"b": -0.5},
        oversized=lambda: q.gauss_legendre(HUGE),
    ),
    Case(
        names("composite"),
        lambda edges: q.composite(q.simpson(3, -1, np.ones((), float_dtype(edges))), edges),
        {"edges": [-1.0, 0.0, 0.4]},
        bad={"edges": [0.0, 2.0, 1.0]},
    ),
    Case(
        names("normal lognormal tensor Rule"),
        normal_laws,
        {"mean": 0.3, "std": 0.7},
        bad={"std": -1.0},
        oversized=lambda: q.tensor(*[SIMPSON] * 30),
    ),
    Case(
        names("multivariate_normal monomial"),
        correlated,
        {"mean": [0.3, -1.0], "cov": [[1.0, 0.4], [0.4, 2.0]]},
        bad={"cov": [[1.0, 2.0], [2.0, 1.0]]},
        oversized=lambda: q.multivariate_normal(5, mean=0.0, cov=np.eye(20)),
    ),
    Case(
        names("golub_welsch"),
        q.golub_welsch,
        {"diagonal": [0.2, -0.4, 1.0], "off_diagonal": [0.7, 1.1], "mass": 1.3},
        bad={"off_diagonal": [0.7, -1.1]},
    ),
    Case(
        names("gauss_laguerre gamma"),
        lambda alpha, scale: (q.gauss_laguerre(2, alpha), q.gamma(2, shape=alpha + 1, scale=scale)),
        {"alpha": -0.4, "scale": 0.7},
        bad={"alpha": -1.5},
        oversized=lambda: q.gauss_laguerre(10**5),
    ),
    Case(
        names("gauss_jacobi beta"),
        lambda alpha, beta: (q.gauss_jacobi(2, alpha, beta), q.beta(2, alpha + 1, beta + 1)),
        {"alpha": -0.25, "beta": -0.75},
        bad={"beta": -1.5},
        oversized=lambda: q.beta(10**5, 1.0, 1.0),
    ),
    Case(
        names("gaussian_mixture"),
        mixture,
        {"share": 0.2, "means": [-1.0, 0.5], "stds": [0.8, 0.3]},
        bad={"stds": [0.8, -0.3]},
    ),
    Case(
        names("from_moments"),
        lambda moments: q.from_moments(2, moments),
        {"moments": [1.0, 0.5, 1.5, 1.0]},
        bad={"moments": [1.0, 0.5, 0.1, 1.0]},
    ),
    Case(
        names("from_data"),
        lambda data, weights: q.from_data(2, data, weights=weights),
        {"data": [0.3, -1.2, 0.8, 2.0], "weights": [1.0, 0.5, 2.0, 0.7]},
        bad={"weights": [0.0, 0.0, 2.0, 0.0]},
        oversized=lambda: q.from_data(40_000, np.arange(60_000.0)),
        variant="weighted",
    ),
    Case(
        names("from_data"),
        lambda data: q.from_data(2, data),
        {"data": np.sin(np.arange(260.0) ** 2) + 1.5},
        bad={"data": np.zeros(260)},
        variant="streamed",
    ),
    Case(
        names("from_density"),
        lambda a, b, tilt: q.from_density(2, tilted, a, b, args=(tilt,)),
        {"a": -0.5, "b": 1.5, "tilt": 0.7},
        bad={"b": -1.0},
        oversized=lambda: q.from_density(20_000, tilted, 0.0, 1.0),
    ),
    Case(
        names("quasi_monte_carlo"),
        in_a_box,
        {"a": [-0.3, 0.2], "b": [1.9, 0.5]},
        bad={"b": [1.9, 0.1]},
        oversized=lambda: q.quasi_monte_carlo(HUGE, 0.0, 1.0),
    ),
    Case(
        names("monte_carlo"),
        random_box,
        {"a": -0.3, "b": 1.9},
        bad={"b": -0.5},
        oversized=lambda: q.monte_carlo(HUGE, 0.0, 1.0, key=KEY),
        exempt={"float32": "JAX draws other numbers from the same key in float32."},
    ),
]
