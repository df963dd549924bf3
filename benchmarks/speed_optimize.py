"""Optimizers and scalar searches, against optimistix and SciPy."""

import jax
import jax.numpy as jnp
import numpy as np
import optimistix
import scipy.optimize

from benchmarks.harness import Row, in_turns
from jaxnum import optimize

TOL = 1e-8
STARTS = np.random.default_rng(0).uniform(-2, 2, (1024, 10))
TARGETS = np.random.default_rng(0).uniform(0.5, 5, 100_000)
LOOPED = 1000  # of the scalar problems, for SciPy


def rosenbrock(x, _=None):
    return jnp.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)


def rosenbrock_in_numpy(x):
    """The value and the gradient together, which is SciPy's fastest interface."""
    valley, gap = x[1:] - x[:-1] ** 2, 1 - x[:-1]
    gradient = np.zeros_like(x)
    gradient[1:] = 200 * valley
    gradient[:-1] -= 400 * valley * x[:-1] + 2 * gap
    return 100 * valley @ valley + gap @ gap, gradient


def our_bfgs(x0):
    return optimize.minimize(rosenbrock, x0, tol=TOL).x


def optimistix_bfgs(x0):
    solver = optimistix.BFGS(rtol=TOL, atol=TOL)
    return optimistix.minimise(rosenbrock, solver, x0, max_steps=10_000, throw=False).value


def scipy_bfgs(x0):
    return scipy.optimize.minimize(rosenbrock_in_numpy, x0, method="BFGS", jac=True, tol=TOL).x


def success(points):
    """The function has two minima, and either is a success."""
    points = np.asarray(points)
    gradients = np.array([np.abs(rosenbrock_in_numpy(x)[1]).max() for x in points])
    at_global = np.abs(points - 1).max(1) < 1e-4
    return (
        f"{np.mean(gradients < 1e-5):.1%} at a minimum, {at_global.mean():.0%} at the global one, "
        f"median gradient {np.median(gradients):.0e}"
    )


def batched(solve, problems):
    compiled, problems = jax.jit(jax.vmap(solve)), jnp.asarray(problems)
    return lambda: compiled(problems)


def looped(solve, problems):
    return lambda: [solve(problem) for problem in problems]


def per_problem(*works):
    return [timing.per(len(timing.result)) for timing in in_turns(*works, budget=2)]


def bfgs():
    work = "BFGS, 10-dimensional Rosenbrock, `jit(vmap)` over 1,024 starts, a start"
    ours, vmapped, in_loop = per_problem(
        batched(our_bfgs, STARTS), batched(optimistix_bfgs, STARTS), looped(scipy_bfgs, STARTS[:40])
    )
    for against, theirs, target in [
        ("optimistix, vmapped", vmapped, 1),
        ("SciPy in a loop", in_loop, 100),
    ]:
        accuracy = f"{success(ours.result[: len(theirs.result)])}; other: {success(theirs.result)}"
        yield Row(work, against, ours, theirs, accuracy, at_least=target)


def scalar_row(name, ours, theirs, exact, at_least=None):
    ours, theirs = per_problem(batched(ours, TARGETS), looped(theirs, TARGETS[:LOOPED].tolist()))
    errors = np.abs(ours.result - exact).max(), np.abs(theirs.result - exact[:LOOPED]).max()
    accuracy = "largest error {:.0e}; other: {:.0e}".format(*errors)
    return Row(
        f"`{name}`, 100,000 problems, a problem",
        "SciPy in a loop",
        ours,
        theirs,
        accuracy,
        at_least=at_least,
    )


def golden_section():
    def cost(x, t):
        return x + t / x

    def in_scipy(t):
        return scipy.optimize.golden(cost, (t,), brack=(0.1, 1.5, 10.0))

    def in_jaxnum(t):
        return optimize.golden_section(cost, 0.1, 10.0, args=(t,)).x

    yield scalar_row("golden_section", in_jaxnum, in_scipy, np.sqrt(TARGETS), at_least=200)


def brent():
    def excess(x, t):
        return x * x * x - t

    def in_scipy(t):
        return scipy.optimize.brentq(excess, 0.0, 3.0, (t,), xtol=1e-15)

    def in_jaxnum(t):
        return optimize.brent(excess, 0.0, 3.0, args=(t,)).x

    yield scalar_row("brent", in_jaxnum, in_scipy, np.cbrt(TARGETS))


BENCHMARKS = [bfgs, golden_section, brent]
