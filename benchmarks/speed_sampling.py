"""Random-walk Metropolis against blackjax and NumPy, with the same target and proposal."""

import blackjax
import jax
import jax.numpy as jnp
import numpy as np

from benchmarks import vectorized
from benchmarks.harness import Row, in_turns
from jaxnum import sampling

DIMENSION, CHAINS, DRAWS, STEP = 10, 64, 5000, 0.5
COVARIANCE = 0.5 ** np.abs(np.arange(DIMENSION) - np.arange(DIMENSION)[:, None])
PRECISION = np.linalg.inv(COVARIANCE)


def log_density(x):
    return -x @ PRECISION @ x / 2


def our_chain(key):
    start = jnp.zeros(DIMENSION)
    return tuple(sampling.metropolis(log_density, start, DRAWS, key=key, step_size=STEP))


def blackjax_chain(key):
    walk = blackjax.normal_random_walk(log_density, jnp.full(DIMENSION, STEP))

    def step(state, key):
        state, info = walk.step(key, state)
        return state, (state.position, info.is_accepted)

    start = walk.init(jnp.zeros(DIMENSION))
    samples, accepted = jax.lax.scan(step, start, jax.random.split(key, DRAWS))[1]
    return samples, accepted.mean()


def numpy_chains():
    start, random = np.zeros((CHAINS, DIMENSION)), np.random.default_rng(0)
    return vectorized.metropolis(
        lambda x: -np.vecdot(x @ PRECISION, x) / 2, start, DRAWS, STEP, random
    )


def accuracy(*timings):
    rates = [np.mean(timing.result[1]) for timing in timings]
    errors = [
        np.abs(np.cov(np.reshape(timing.result[0], (-1, DIMENSION)).T) - COVARIANCE).max()
        for timing in timings
    ]
    text = "acceptance {:.3f} and {:.3f}; covariance within {:.2f} and {:.2f}"
    return text.format(*rates, *errors)


def metropolis():
    keys = jax.random.split(jax.random.key(0), CHAINS)
    batches = [jax.jit(jax.vmap(chain)) for chain in (our_chain, blackjax_chain)]
    ours, theirs, arrays = in_turns(*(lambda f=f: f(keys) for f in batches), numpy_chains)
    work = f"`metropolis`, {DIMENSION} dimensions, {CHAINS} chains of {DRAWS:,}"
    yield Row(work, "blackjax's random walk", ours, theirs, accuracy(ours, theirs), at_least=1)
    yield Row(work, vectorized.NUMPY, ours, arrays, accuracy(ours, arrays))


BENCHMARKS = [metropolis]
