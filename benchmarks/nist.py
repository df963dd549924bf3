"""Prints the table of NIST's nonlinear regressions: `python -m benchmarks.nist [starts]`.

Each solver runs with its defaults and exact derivatives, from NIST's two starts of each problem.
With a count of `starts`, it also runs from so many points within about a tenth of each.
"""

import sys
import warnings

import jax
import numpy as np
import optax
import scipy.optimize

from benchmarks.nist_problems import regressions
from jaxnum import optimize


def our_least_squares(problem):
    return jax.jit(lambda b: _verdict(optimize.least_squares(problem.residuals, b)))


def our_minimize(optimizer):
    return lambda problem: jax.jit(
        lambda b: _verdict(optimize.minimize(problem.objective, b, optimizer))
    )


def scipy_least_squares(problem):
    residuals, jacobian = jax.jit(problem.residuals), jax.jit(jax.jacfwd(problem.residuals))
    return lambda b: _verdict(scipy.optimize.least_squares(residuals, b, jacobian))


def scipy_bfgs(problem):
    objective = jax.jit(jax.value_and_grad(problem.objective))
    return lambda b: _verdict(scipy.optimize.minimize(objective, b, jac=True))


def _verdict(result):
    return result.x, result.success if isinstance(result, dict) else result.converged


SOLVERS = {
    "jaxnum `least_squares`": our_least_squares,
    "SciPy `least_squares`": scipy_least_squares,
    "jaxnum `minimize`, `bfgs`": our_minimize(optimize.bfgs()),
    "jaxnum `minimize`, `newton`": our_minimize(optimize.newton()),
    "jaxnum `minimize`, `optax.lbfgs`": our_minimize(optax.lbfgs()),
    "SciPy `minimize`, BFGS": scipy_bfgs,
}


def main(perturbed=0):
    jax.config.update("jax_enable_x64", True)
    warnings.simplefilter("ignore")  # SciPy's, of overflow at its trial points
    print("| Solver | Runs | 4 digits | 6 digits | Success at no minimum | Failure at the answer |")
    print("|---|---:|---:|---:|---:|---:|")
    for name, solver in SOLVERS.items():
        runs = []
        for problem in regressions():
            solve = solver(problem)
            for start in problem.starts_with(perturbed):
                b, success = jax.device_get(solve(start))
                digits = problem.digits(b)
                false = success and digits < 4 and not problem.is_minimum(b)
                runs.append([1, digits >= 4, digits >= 6, false, digits >= 6 and not success])
        print(f"| {name} | " + " | ".join(map(str, np.sum(runs, 0, int))) + " |", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
