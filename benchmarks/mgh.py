"""Prints the table of the Moré-Garbow-Hillstrom test set: `python -m benchmarks.mgh`.

Every solver sees the same black box, which gives the value and the gradient together and counts the
points that it is asked about. Each has a tolerance of 1e-8 and at most 1,000 iterations.
"""

import functools

import jax
import numpy as np
import optax
import optimistix
import scipy.optimize

from benchmarks.mgh_problems import PROBLEMS
from jaxnum import optimize

TOL, MAX_STEPS = 1e-8, 1000
visited = set()


@functools.cache
def compiled(index):
    return jax.jit(jax.value_and_grad(PROBLEMS[index].objective))


def on_host(x, index):
    visited.add(np.asarray(x).tobytes())
    return jax.device_get(compiled(int(index))(np.asarray(x)))


def value_and_gradient(x, index):
    shapes = jax.ShapeDtypeStruct((), x.dtype), jax.ShapeDtypeStruct(x.shape, x.dtype)
    return jax.pure_callback(on_host, shapes, x, index)


@jax.custom_jvp
def black_box(x, index):
    return value_and_gradient(x, index)[0]


@black_box.defjvp
def _(primals, tangents):
    value, gradient = value_and_gradient(*primals)
    return value, gradient @ tangents[0]


@jax.jit
def our_bfgs(x0, index):
    return optimize.minimize(black_box, x0, args=(index,), tol=TOL, max_steps=MAX_STEPS).x


def scipy_bfgs(x0, index):
    options = {"gtol": TOL, "maxiter": MAX_STEPS}
    return scipy.optimize.minimize(on_host, x0, (index,), "BFGS", jac=True, options=options).x


@jax.jit
def optimistix_bfgs(x0, index):
    # Its steps include the trials of its line searches.
    options = {"max_steps": 3 * MAX_STEPS, "throw": False}
    return optimistix.minimise(black_box, optimistix.BFGS(TOL, TOL), x0, index, **options).value


@jax.jit
def optax_lbfgs(x0, index):
    """The loop of Optax's own documentation."""
    lbfgs, fn = optax.lbfgs(), lambda x: black_box(x, index)

    def step(carry):
        x, state = carry
        value, grad = optax.value_and_grad_from_state(fn)(x, state=state)
        updates, state = lbfgs.update(grad, state, x, value=value, grad=grad, value_fn=fn)
        return x + updates, state

    def goes_on(carry):
        count, grad = (optax.tree.get(carry[1], name) for name in ("count", "grad"))
        return (count == 0) | (count < MAX_STEPS) & (abs(grad).max() > TOL)

    return jax.lax.while_loop(goes_on, step, (x0, lbfgs.init(x0)))[0]


SOLVERS = {
    "jaxnum BFGS": our_bfgs,
    "SciPy BFGS": scipy_bfgs,
    "optimistix BFGS": optimistix_bfgs,
    "Optax L-BFGS": optax_lbfgs,
}


def attempt(solve, index):
    """The evaluations spent, and whether they solved the problem."""
    visited.clear()
    x = np.asarray(solve(PROBLEMS[index].start, index))
    return len(visited), PROBLEMS[index].is_solved(on_host(x, index)[0])


def print_row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def main():
    jax.config.update("jax_enable_x64", True)
    print_row("Problem", "n", *SOLVERS)
    print_row("---", *["---:"] * (len(SOLVERS) + 1))
    results = []
    for index, problem in enumerate(PROBLEMS):
        results.append([attempt(solve, index) for solve in SOLVERS.values()])
        cells = (count if solved else "failed" for count, solved in results[-1])
        print_row(problem.name.replace("_", " "), len(problem.start), *cells)
    counts, solved = np.moveaxis(results, -1, 0)
    by_all = solved.all(1)
    print_row(f"**Solved, of {len(PROBLEMS)}**", "", *solved.sum(0))
    print_row(f"**Evaluations on the {by_all.sum()} that all solve**", "", *counts[by_all].sum(0))
    ratios = np.median(counts[by_all] / counts[by_all, :1], 0)
    print_row("**Median ratio to jaxnum on those**", "", *(f"{ratio:.2f}" for ratio in ratios))


if __name__ == "__main__":
    main()
