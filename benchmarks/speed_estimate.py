"""Maximum likelihood, against a nested fixed point in NumPy and a loop over statsmodels."""

import jax
import jax.numpy as jnp
import numpy as np
import scipy.optimize
import scipy.special
import statsmodels.api as sm

from benchmarks.harness import Row, in_turns
from jaxnum import estimate, sweep
from tests.estimate import buses

SAMPLES, OBSERVATIONS, LOOPED = 1000, 500, 100


def numpy_likelihood(parameters, counts, value):
    """Newton's method on the Bellman equation, which updates `value` in place."""
    reward = np.stack([-0.001 * parameters[1] * buses.MILEAGE, np.full(90, -parameters[0])], 1)
    for _ in range(50):
        worth = reward + buses.DISCOUNT * (buses.MOVES @ value)
        best = np.logaddexp(*worth.T)
        if np.abs(best - value).max() < 1e-11:
            break
        moves = np.einsum("sa,sat->st", np.exp(worth - best[:, None]), buses.MOVES)
        value += np.linalg.solve(np.eye(90) - buses.DISCOUNT * moves, best - value)
    return np.sum(counts * (worth - best[:, None]))


def rust():
    counts = buses.counts(buses.FILE) if buses.FILE.exists() else buses.drawn_counts()

    def total(p, counts):
        return jnp.sum(counts * jnp.log(buses.chances(p)))

    def in_numpy(remember):
        value, start = np.zeros(90), list(buses.START.values())

        def loss(p):
            return -numpy_likelihood(p, counts, value if remember else value.copy())

        # Its default step and tolerance drown in the rounding of values near 1 / (1 - β).
        return scipy.optimize.minimize(loss, start, options={"eps": 1e-6, "gtol": 1e-3}).x

    fit = jax.jit(lambda n: estimate.maximum_likelihood(total, buses.START, args=(n,), tol=1e-5))
    ours, *rivals = in_turns(lambda: fit(counts), lambda: in_numpy(False), lambda: in_numpy(True))
    found = np.array([ours.result.parameters[name] for name in buses.START])
    names = [
        "NumPy with Newton's method inside, SciPy's BFGS by differences outside",
        "The same, but each solution starts from the last, which a pure function cannot do",
    ]
    for against, theirs, target in zip(names, rivals, (5, None), strict=True):
        accuracy = f"agree to {np.abs(found / theirs.result - 1).max():.0e}"
        yield Row("Rust's estimate, with its errors", against, ours, theirs, accuracy, target)


def logit(b, x, y):
    return jax.nn.log_sigmoid((2 * y - 1) * (x @ b))


def fit_logit(sample):
    fit = estimate.maximum_likelihood(logit, np.zeros(3), args=sample, tol=1e-6)
    return fit.model, jnp.sqrt(jnp.diagonal(fit.covariance))


def study():
    random = np.random.default_rng(0)
    x = random.normal(size=(SAMPLES, OBSERVATIONS, 3)) * [0, 1, 1] + [1, 0, 0]
    y = 1.0 * (random.random(x.shape[:2]) < scipy.special.expit(x @ [0.5, 1.0, -1.0]))

    def in_statsmodels():
        fits = [sm.Logit(y[i], x[i]).fit(disp=0) for i in range(LOOPED)]
        return np.array([[fit.params, fit.bse] for fit in fits])

    ours, theirs = in_turns(lambda: sweep(fit_logit, (x, y)), in_statsmodels)
    gap = np.abs(np.stack(ours.result, 1)[:LOOPED] - theirs.result).max()
    work = "1,000 logit samples of 500, with errors, a sample"
    timings = ours.per(SAMPLES), theirs.per(LOOPED)
    yield Row(work, "statsmodels in a loop", *timings, f"agree to {gap:.0e}", at_least=5)


BENCHMARKS = [rust, study]
