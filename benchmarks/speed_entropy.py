"""Maximum-entropy chains of one variable, against Farmer and Toda's own package and NumPy."""

import functools
import statistics
import time
import warnings

import discretization
import jax
import numpy as np

from benchmarks import vectorized
from benchmarks.harness import Row, Timing, measure
from benchmarks.speed_markov import AUTHORS, BUDGET, batched, compile_batch, looped
from jaxnum import discretize

RNG = np.random.default_rng(0)
# In this order every short prefix of rho, which is all that the peer gets, covers the range evenly.
RHO = 0.5 + 0.49 * ((0.5 + np.arange(4096) * (np.sqrt(5) - 1) / 2) % 1)
SIGMA = RNG.uniform(0.01, 0.1, len(RHO))
LOOPED, SLOW_LOOP = 12, 9


def worst_error(states, transition, means, variances):
    """The worst error of a conditional mean or variance, in conditional standard deviations."""
    z = (np.asarray(states)[..., None, :] - means[..., None]) / np.sqrt(variances)[..., None]
    return max(
        np.abs((transition * z).sum(-1)).max(), np.abs((transition * z**2).sum(-1) - 1).max()
    )


def accuracy(ours, theirs, conditional):
    """`conditional(states, count)` gives the true means and variances of the first chains."""
    transitions, states = (np.array(part) for part in zip(*theirs.result, strict=True))
    errors = [
        worst_error(x, np.asarray(p), *conditional(np.asarray(x), len(x)))
        for x, p in [ours.result, (states.reshape(len(states), -1), transitions)]
    ]
    return "moments off by {:.0e}, theirs by {:.0e}".format(*errors)


def ar1_moments(states, count):
    return RHO[:count, None] * states, SIGMA[:count, None] ** 2


@functools.cache
def two_moments():
    return batched(compile_batch(functools.partial(discretize.farmer_toda, 9)), RHO, SIGMA)


def gaussian():
    ours = two_moments()
    theirs = looped(lambda *a: discretization.discrete_ar(0.0, *a, 9), LOOPED, RHO, SIGMA)
    work = "`farmer_toda`, n=9, each of a batch of 4,096"
    yield Row(work, AUTHORS, ours, theirs, accuracy(ours, theirs, ar1_moments), at_least=1500)

    arrays = measure(lambda: vectorized.farmer_toda(9, RHO, SIGMA), BUDGET).per(len(RHO))
    gap = np.abs(arrays.result[1] - ours.result[1]).max()
    yield Row(work, vectorized.NUMPY, ours, arrays, f"differs by {gap:.0e}")

    members = list(zip(RHO.tolist(), SIGMA.tolist(), strict=True))[:LOOPED]
    plain = measure(lambda: [discretize.farmer_toda(9, *m) for m in members], BUDGET).per(LOOPED)
    gap = np.abs(np.array([c.transition for c in plain.result]) - ours.result[1][:LOOPED]).max()
    work = "`farmer_toda`, n=9, one plain call"
    yield Row(work, AUTHORS, plain, theirs, f"differs from the batch by {gap:.0e}", at_least=50)


def gradient():
    def squared_move(rho, sigma):
        chain = discretize.farmer_toda(9, rho, sigma)
        return chain.transition[0] @ (chain.states - chain.states[0]) ** 2

    def exact(rho, sigma):
        return sigma**2 * (1 + 8 * (2 - rho**2) * (1 - rho) / (1 + rho))

    ours = batched(jax.jit(jax.vmap(jax.grad(squared_move, (0, 1)))), RHO, SIGMA)
    gap = np.abs(np.divide(ours.result, jax.jit(jax.vmap(jax.grad(exact, (0, 1))))(RHO, SIGMA)) - 1)
    work, error = "`farmer_toda`, n=9, reverse-mode gradient", f"relative error {gap.max():.0e}"
    yield Row(work, "its own forward pass", ours, two_moments(), error, at_most=3)


def four_moments():
    # The peer needs seconds for a chain with an infeasible row, so it gets few inputs, once each.
    # Our batch repeats the same ones.
    rhos, sigmas = RHO[:SLOW_LOOP], SIGMA[:SLOW_LOOP]
    compiled = compile_batch(functools.partial(discretize.farmer_toda, 9, moments=4))
    ours = batched(compiled, np.resize(rhos, len(RHO)), np.resize(sigmas, len(RHO)))
    seconds, chains = [], []
    for rho, sigma in zip(rhos, sigmas, strict=True):
        start = time.perf_counter()
        with warnings.catch_warnings(action="ignore"):
            chains.append(discretization.discrete_ar(0.0, rho, sigma, 9, moment_count=4))
        seconds.append(time.perf_counter() - start)
    theirs = Timing(statistics.median(seconds), statistics.median(seconds), chains)
    ours.result = [part[:SLOW_LOOP] for part in ours.result]
    work, error = "`farmer_toda`, n=9, 4 moments, batched", accuracy(ours, theirs, ar1_moments)
    against = f"{AUTHORS}, median over the same {SLOW_LOOP} inputs"
    yield Row(work, against, ours, theirs, error)
    yield Row(work, "its own 2 moments", ours, two_moments(), error.split(",")[0], at_most=20)


def mixture():
    # Each has a mean of zero and a standard deviation of sigma.
    weights, means, stds = np.array([[0.2, 0.8], [-0.8, 0.2], [2.6**0.5, 0.4**0.5]])

    def chain(rho, sigma):
        shock = {"weights": weights, "means": sigma * means, "stds": sigma * stds}
        return discretize.farmer_toda_mixture(9, rho, **shock, moments=2)

    def peer(rho, sigma):
        shock = weights, sigma * means, sigma * stds
        return discretization.discrete_gaussian_mixture_ar(0.0, [rho], *shock, 9, moment_count=2)

    ours, theirs = batched(compile_batch(chain), RHO, SIGMA), looped(peer, LOOPED, RHO, SIGMA)
    work = "`farmer_toda_mixture`, n=9, 2 moments, batched"
    yield Row(work, AUTHORS, ours, theirs, accuracy(ours, theirs, ar1_moments), at_least=1000)


def cir():
    # Yearly steps and a modest volatility, where the peer is quick. Shorter steps take it seconds.
    speed, volatility, mean = RHO, 0.03 + SIGMA / 2, 0.04

    def chain(speed, volatility):
        return discretize.farmer_toda_cir(9, speed=speed, mean=mean, volatility=volatility, step=1)

    def conditional(r, count):
        a, v = speed[:count, None], volatility[:count, None]
        gone = -np.expm1(-a)
        return r + gone * (mean - r), v**2 / a * gone * (r * (1 - gone) + mean * gone / 2)

    ours = batched(compile_batch(chain), speed, volatility)
    theirs = looped(
        lambda a, v: discretization.discrete_cir(a, mean, v, 1.0, 9), 6, speed, volatility
    )
    work = "`farmer_toda_cir`, n=9, batched"
    yield Row(work, AUTHORS, ours, theirs, accuracy(ours, theirs, conditional), at_least=1000)


def growth():
    batch, timings, kilobytes = (RHO[:64], SIGMA[:64]), [], []
    for n in (201, 21):
        compiled = compile_batch(functools.partial(discretize.farmer_toda, n))
        timings.append(batched(compiled, *batch))
        memory = compiled.lower(*jax.device_put(batch)).compile().memory_analysis()
        kilobytes.append((memory.temp_size_in_bytes + memory.output_size_in_bytes) / 64e3)
    states, transition = map(np.asarray, timings[0].result)
    error = f"moments off by {worst_error(states, transition, *ar1_moments(states, 64)):.0e}"
    work, output = "`farmer_toda`, n=201, batched", round((201 / 21) ** 2)
    yield Row(f"{work}: time", "n=21", *timings, error, at_most=output)
    yield Row(f"{work}: memory", "n=21", *kilobytes, error, at_most=output, unit="kB")


BENCHMARKS = [gaussian, gradient, four_moments, mixture, cir, growth]
