"""Quadrature against SciPy, NumPy, orthax and the package of Farmer and Toda."""

import discretization
import jax
import jax.numpy as jnp
import numpy as np
import orthax
from scipy import optimize, special
from scipy.stats import qmc

from benchmarks import portfolio_monte_carlo as experiment
from benchmarks import vectorized
from benchmarks.harness import Row, in_turns, measure
from jaxnum import quadrature
from jaxnum.models import optimal_portfolio
from jaxnum.quadrature._legendre import legendre_table
from tests.quadrature import exact

AUTHORS = "`farmer-toda-discretization`"
BUDGET = 0.5  # seconds for each timing


def member(batch, index):
    return [np.asarray(part[index]) for part in batch]


def weight_errors(ours, theirs, expected):
    errors = (
        max(exact.errors(rule, truth)[1] for rule, truth in zip(rules, expected, strict=True))
        for rules in (ours, theirs)
    )
    return "weights off by {:.0e} relative; theirs {:.0e}".format(*errors)


def jacobi():
    size, looped, checked = 4096, 256, 16
    alpha, beta = np.random.default_rng(0).uniform(-0.9, 5.0, (2, size))
    pairs, on_device = list(zip(alpha, beta, strict=True)), jax.device_put((alpha, beta))
    expected = [exact.gauss(exact.jacobi, 16, *pair) for pair in pairs[:checked]]

    batched = jax.jit(jax.vmap(lambda a, b: quadrature.gauss_jacobi(16, a, b)))
    ours = measure(lambda: batched(*on_device), BUDGET).per(size)
    rules = [member(ours.result, i) for i in range(checked)]
    work = "`gauss_jacobi`, n=16, `jit(vmap)` over 4,096 pairs, per rule"

    scipy = measure(lambda: [special.roots_jacobi(16, *pair) for pair in pairs[:looped]], BUDGET)
    accuracy = weight_errors(rules, scipy.result[:checked], expected)
    yield Row(work, "`scipy.special.roots_jacobi`", ours, scipy.per(looped), accuracy, at_least=6)

    rival = jax.jit(jax.vmap(lambda a, b: orthax.orthgauss(16, orthax.recurrence.Jacobi(a, b))))
    theirs = measure(lambda: rival(*on_device), BUDGET).per(size)
    accuracy = weight_errors(rules, [member(theirs.result, i) for i in range(checked)], expected)
    yield Row(work, "orthax, `jit(vmap)`", ours, theirs, accuracy, at_least=1)

    theirs = measure(lambda: vectorized.gauss_jacobi(16, alpha, beta), BUDGET).per(size)
    accuracy = weight_errors(rules, [member(theirs.result, i) for i in range(checked)], expected)
    yield Row(work, vectorized.NUMPY, ours, theirs, accuracy)


def legendre():
    n = 10_000

    def uncached():
        legendre_table.cache_clear()
        return quadrature.gauss_legendre(n)

    ours, theirs = measure(uncached, BUDGET), measure(lambda: special.roots_legendre(n), BUDGET)
    errors = (abs(w @ np.cos(n * x) - 2 * np.sin(n) / n) for x, w in (ours.result, theirs.result))
    accuracy = "∫ cos(10⁴ x) off by {:.0e}; theirs {:.0e}".format(*errors)
    work = "`gauss_legendre`, n=10,000, no cached result"
    yield Row(work, "`scipy.special.roots_legendre`", ours, theirs, accuracy, at_least=50)


def many_samples():
    samples, looped, checked = np.random.default_rng(0).standard_t(5, (1000, 1000)), 100, 4
    batched, on_device = (
        jax.jit(jax.vmap(lambda x: quadrature.from_data(5, x))),
        jnp.asarray(samples),
    )
    ours = measure(lambda: batched(on_device), BUDGET).per(len(samples))
    theirs = measure(
        lambda: [discretization.data_driven_gaussian_quadrature(x, 5) for x in samples[:looped]],
        BUDGET,
    ).per(looped)
    expected = [exact.gauss(exact.sample, 5, x) for x in samples[:checked]]
    rules = [member(ours.result, i) for i in range(checked)]
    accuracy = weight_errors(rules, theirs.result[:checked], expected)
    work = "`from_data`, n=5, `jit(vmap)` over 1,000 samples of 1,000, per sample"
    yield Row(work, AUTHORS, ours, theirs, accuracy, at_least=50)

    theirs = measure(lambda: vectorized.from_data(5, samples), BUDGET).per(len(samples))
    accuracy = weight_errors(rules, [member(theirs.result, i) for i in range(checked)], expected)
    yield Row(work, vectorized.NUMPY, ours, theirs, accuracy)


def long_sample():
    data = np.random.default_rng(0).standard_normal(10**6)
    on_device, moment = jnp.asarray(data), np.mean(data**16)
    ours = measure(lambda: quadrature.from_data(9, on_device), BUDGET)
    peers = {
        AUTHORS: lambda: discretization.data_driven_gaussian_quadrature(data, 9),
        vectorized.NUMPY: lambda: member(vectorized.from_data(9, data[None]), 0),
    }
    for name, peer in peers.items():
        theirs = measure(peer, BUDGET)
        errors = (abs(w @ x**16 / moment - 1) for x, w in (ours.result, theirs.result))
        accuracy = "16th moment off by {:.0e} relative; theirs {:.0e}".format(*errors)
        yield Row("`from_data`, n=9, 10⁶ observations", name, ours, theirs, accuracy)


def sobol():
    key, a, b = jax.random.key(0), np.zeros(8), np.ones(8)
    ours, theirs = in_turns(
        lambda: quadrature.quasi_monte_carlo(2**20, a, b, key=key),
        lambda: qmc.Sobol(8, seed=0).random_base2(20),
    )
    points = (np.asarray(ours.result.nodes), theirs.result)
    errors = (abs(np.exp(x.mean(axis=1)).mean() - (8 * np.expm1(1 / 8)) ** 8) for x in points)
    accuracy = "∫ exp(mean of x) off by {:.0e}; theirs {:.0e}".format(*errors)
    work = "Sobol, 2²⁰ scrambled points in 8 dimensions"
    yield Row(work, "`scipy.stats.qmc`", ours, theirs, accuracy)


def shares_by_jaxnum(sample):
    rule = quadrature.from_data(5, sample)
    return jax.vmap(lambda gamma: optimal_portfolio(rule, gamma))(jnp.array(experiment.GAMMAS))


def shares_by_scipy(sample):
    nodes, weights = discretization.data_driven_gaussian_quadrature(sample, 5)
    returns = np.expm1(nodes)
    solvent = -(1 - 1e-12) / returns[[-1, 0]]

    def condition(share, gamma):
        return (weights * returns) @ (1 + share * returns) ** -gamma

    return [optimize.brentq(condition, *solvent, (gamma,)) for gamma in experiment.GAMMAS]


def shares_by_numpy(samples):
    rules = vectorized.from_data(5, samples)
    return np.transpose([vectorized.optimal_portfolio(*rules, g) for g in experiment.GAMMAS])


def portfolio():
    """Each side builds one five-point rule from each sample, and solves for three shares."""
    size, looped, random = 1000, 100, np.random.default_rng(0)
    weights, means, stds = map(np.array, experiment.MIXTURE.values())
    component = random.choice(2, (size, 1000), p=weights)
    samples = random.normal(means[component], stds[component])
    batched, on_device = jax.jit(jax.vmap(shares_by_jaxnum)), jnp.asarray(samples)
    ours = measure(lambda: batched(on_device), BUDGET).per(size)
    loop = measure(lambda: [shares_by_scipy(x) for x in samples[:looped]], BUDGET).per(looped)
    arrays = measure(lambda: shares_by_numpy(samples), BUDGET).per(size)
    work = "`from_data` and three portfolio shares, 1,000 samples of 1,000, per sample"
    for name, theirs in [(f"{AUTHORS} with `brentq`", loop), (vectorized.NUMPY, arrays)]:
        gap = np.abs(np.asarray(ours.result)[:looped] - theirs.result[:looped]).max()
        yield Row(work, name, ours, theirs, f"shares agree to {gap:.0e}")


BENCHMARKS = [jacobi, legendre, many_samples, long_sample, sobol, portfolio]
