"""The classic AR(1) methods against QuantEcon, and the joint chains against Farmer and Toda's."""

import functools
import subprocess
import sys
import warnings

import discretization
import jax
import numpy as np
import quantecon
from scipy.linalg import solve_discrete_lyapunov

from benchmarks import vectorized
from benchmarks.harness import Row, in_turns, measure
from jaxnum import discretize

AUTHORS = "farmer-toda-discretization, loop"
BUDGET = 0.4  # seconds for each timing, of which this topic has many


def parameters(count):
    rng = np.random.default_rng(0)
    return rng.uniform(0.5, 0.99, count), rng.uniform(0.01, 0.2, count)


def compile_batch(method):
    """Builds a batch of chains, each with its dense matrix."""

    def build(*arguments):
        chain = method(*arguments)
        return chain.states, chain.transition

    return jax.jit(jax.vmap(build))


def batched(compiled, *batch):
    batch = jax.device_put(batch)
    return measure(lambda: compiled(*batch), BUDGET).per(len(batch[0]))


def looped(method, count, *batch):
    members = list(zip(*batch, strict=True))[:count]
    with warnings.catch_warnings(action="ignore"):
        return measure(lambda: [method(*member) for member in members], BUDGET).per(count)


def classic():
    batch = parameters(1024)
    for name, target in [("tauchen", 8), ("rouwenhorst", 20)]:
        ours = batched(compile_batch(functools.partial(getattr(discretize, name), 25)), *batch)
        theirs = looped(functools.partial(getattr(quantecon, name), 25), 64, *batch)
        gap = np.abs(ours.result[1][:64] - np.array([chain.P for chain in theirs.result])).max()
        work = f"`{name}`, n=25, each of a batch of 1,024"
        yield Row(work, "QuantEcon, loop", ours, theirs, f"differs by {gap:.0e}", at_least=target)
        arrays = functools.partial(getattr(vectorized, name), 25, *batch)
        theirs = measure(arrays, BUDGET).per(1024)
        gap = np.abs(ours.result[1] - theirs.result[1]).max()
        yield Row(work, vectorized.NUMPY, ours, theirs, f"differs by {gap:.0e}")


def plain_call():
    ours, theirs = in_turns(
        lambda: discretize.tauchen(25, 0.9, 0.1), lambda: quantecon.tauchen(25, 0.9, 0.1)
    )
    gap = np.abs(ours.result.transition - theirs.result.P).max()
    work = "`tauchen`, n=25, one plain call"
    yield Row(work, "QuantEcon", ours, theirs, f"differs by {gap:.0e}")


def moment_error(states, transition, means, covariances):
    """The worst error of a conditional mean or covariance, in conditional standard deviations."""
    shocks = np.asarray(states) - means[:, None]
    stds = np.sqrt(np.diagonal(covariances, axis1=-2, axis2=-1))
    first = np.einsum("ij,ija->ia", transition, shocks) / stds
    second = np.einsum("ij,ija,ijb->iab", transition, shocks, shocks) - covariances
    return max(np.abs(first).max(), np.abs(second / stds[..., None] / stds[..., None, :]).max())


def var():
    cov = np.array([[0.01, 0.003], [0.003, 0.02]])
    lags = np.random.default_rng(0).uniform(
        [[0.8, 0], [0, 0.65]], [[0.9, 0.1], [0.1, 0.75]], (256, 2, 2)
    )
    ours = batched(compile_batch(lambda lag: discretize.farmer_toda_var(9, lag, cov)), lags)
    theirs = looped(lambda lag: discretization.discrete_var(np.zeros(2), lag, cov, 9), 2, lags)

    def error(lag, states, transition):
        return moment_error(states, transition, states @ lag.T, cov)

    our_error = max(map(error, lags, *jax.device_get(ours.result)))
    their_error = max(error(lag, x.T, p) for lag, (p, x) in zip(lags, theirs.result, strict=False))
    accuracy = f"moments to {our_error:.0e}, theirs {their_error:.0e}"
    work = "`farmer_toda_var`, 81 states, each of a batch of 256"
    yield Row(work, AUTHORS, ours, theirs, accuracy, at_least=1000)


def volatility():
    rho_h, sigma_h = 0.9, 0.06
    rhos, sigmas = parameters(256)
    method = functools.partial(
        discretize.farmer_toda_volatility, 9, 5, rho_volatility=rho_h, sigma_volatility=sigma_h
    )

    def peer(rho, sigma):
        return discretization.discrete_stochastic_volatility_ar(rho, rho_h, sigma, sigma_h, 9, 5)

    def error(rho, sigma, states, transition):
        center = 2 * np.log(sigma) - sigma_h**2 / (1 - rho_h**2) / 2
        means = states * [rho, rho_h] + [0, (1 - rho_h) * center]
        variances = [np.diag([np.exp(h + sigma_h**2 / 2), sigma_h**2]) for h in means[:, 1]]
        return moment_error(states, transition, means, np.array(variances))

    ours, theirs = batched(compile_batch(method), rhos, sigmas), looped(peer, 4, rhos, sigmas)
    our_error = max(map(error, rhos, sigmas, *jax.device_get(ours.result)))
    their_error = max(error(rhos[k], sigmas[k], x.T, p) for k, (p, x) in enumerate(theirs.result))
    accuracy = f"moments to {our_error:.0e}, theirs {their_error:.0e}"
    work = "`farmer_toda_volatility`, 9 by 5 states, each of a batch of 256"
    yield Row(work, AUTHORS, ours, theirs, accuracy, at_least=1000)


LARGE_LAG = np.diag([0.9, 0.8, 0.7, 0.6]) + 0.03 * (1 - np.eye(4))
LARGE_VAR = f"""
import jax, numpy as np
from jaxnum.discretize import farmer_toda_var
jax.config.update("jax_enable_x64", True)
chain = farmer_toda_var(11, {LARGE_LAG.tolist()}, np.eye(4) + 0.2)
variance = np.asarray(chain.stationary()) @ np.asarray(chain.expect(np.square(chain.states)))
print(*variance)
"""
# A process inherits its parent's peak memory, so a small one stands between.
PEAK = """
import resource, subprocess, sys
subprocess.run([sys.executable, "-c", sys.argv[1]], check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def memory():
    output = subprocess.check_output([sys.executable, "-c", PEAK, LARGE_VAR])
    *variances, peak = map(float, output.split())
    megabytes = peak * (1 if sys.platform == "darwin" else 1024) / 1e6
    exact = np.diag(solve_discrete_lyapunov(LARGE_LAG, np.eye(4) + 0.2))
    accuracy = f"variances to {np.abs(variances / exact - 1).max():.0e}"
    work = "`farmer_toda_var`, 11⁴ states, with `expect` and `stationary`: the process's peak"
    yield Row(work, "a bound", megabytes, 500, accuracy, at_most=1, unit="MB")


def growth():
    powers = {"tauchen": 2, "tauchen_hussey": 2, "adda_cooper": 2, "rouwenhorst": 3}
    for name, power in powers.items():
        method, batch = getattr(discretize, name), parameters(8)
        programs = [compile_batch(functools.partial(method, n)) for n in (21, 201)]
        small, large = (batched(program, *batch) for program in programs)
        plans = (program.lower(*batch).compile().memory_analysis() for program in programs)
        less, more = (plan.temp_size_in_bytes + plan.output_size_in_bytes for plan in plans)
        error = np.abs(np.sum(large.result[1], -1) - 1).max()
        accuracy = f"rows sum to 1 ± {error:.0e}; {more / less:.0f}x the memory for 92x the output"
        bound = round((201 / 21) ** power)
        yield Row(f"`{name}`, n=201", "itself at n=21", large, small, accuracy, at_most=bound)


BENCHMARKS = [plain_call, classic, var, volatility, memory, growth]
