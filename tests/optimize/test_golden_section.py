import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxnum import ConvergenceWarning, Status
from jaxnum.optimize import golden_section

# Name: the function, the interval, the minimizer, and the error allowed.
MINIMA = {
    "smooth": (lambda x: x + 2 / x, 0.1, 10, 2**0.5, 1e-7),
    "kink": (lambda x: jnp.abs(x - 0.3), -1, 1, 0.3, 1e-8),
    "tiny minimizer": (lambda x: (x - 1e-9) ** 2, 0, 1, 1e-9, 1e-15),
    "far from zero": (lambda x: (x - 1e9 - 0.25) ** 2, 1e9, 1e9 + 1, 1e9 + 0.25, 1e-6),
    "mostly NaN": (lambda x: -jnp.log(x) - jnp.log(1 - x), 0, 20, 0.5, 1e-7),
    "tails that underflow": (lambda x: -jnp.exp(-100 * (x - 1) ** 2), 0, 50, 1, 2e-8),
    "plateau on the right": (lambda x: jnp.minimum((x - 1) ** 2, 1), 0, 10, 1, 2e-8),
    "plateau on the left": (lambda x: jnp.minimum((x - 9) ** 2, 1), 0, 10, 9, 2e-7),
    "symmetric": (jnp.abs, -1, 1, 0, 1e-15),
    "at a": (jnp.exp, 1, 2, 1, 0),
    "at b": (lambda x: -x, -1, 0, 0, 0),
    "just inside a": (lambda x: (x - 1 - 1e-9) ** 2, 1, 2, 1 + 1e-9, 2e-8),
}
FAILURES = {
    "always NaN": (jnp.log, -2, -1, Status.NOT_FINITE),
    "falls into NaN": (lambda x: jnp.sqrt(x - 0.3), 0, 1, Status.STALLED),
    "well between the trials": (lambda x: -jnp.exp(-1e9 * (x - 0.3) ** 2), 0, 50, Status.STALLED),
    "level that hides the slope": (lambda x: 1e20 + (x - 0.3) ** 2, 0, 1, Status.STALLED),
    "unbounded": (jnp.log, 0, 1, Status.NOT_FINITE),
}
CASES = MINIMA | FAILURES


def chosen(x, index):
    return jax.lax.switch(index, [case[0] for case in CASES.values()], x)


def solve(name):
    return golden_section(chosen, *CASES[name][1:3], args=(np.array(list(CASES).index(name)),))


@pytest.mark.parametrize("name", MINIMA)
def test_minimum_is_found(name):
    assert abs(solve(name).x - MINIMA[name][3]) <= MINIMA[name][4]


@pytest.mark.parametrize("name", FAILURES)
def test_failure_has_its_status(name):
    with pytest.warns(ConvergenceWarning):
        assert solve(name).status == FAILURES[name][3]


def test_each_step_takes_one_evaluation_and_shrinks_by_the_golden_ratio():
    points = []

    def fn(x):
        jax.debug.callback(points.append, x)
        return (x - 0.3) ** 2

    solution = golden_section(fn, 0, 1, tol=1e-4)
    jax.effects_barrier()
    assert solution.steps == np.ceil(np.log(1e-4) / np.log((5**0.5 - 1) / 2)) == len(points) - 1
    assert abs(solution.x - 0.3) <= 1e-4


def test_minimizer_follows_its_parameter_inside_and_the_end_that_holds_it():
    def minimizer(t, b):
        return golden_section(lambda x: (x - t**2) ** 2, 0, b).x

    slopes = jax.jit(jax.vmap(jax.grad(minimizer, (0, 1)), (0, None)))(jnp.array([1.5, 3.0]), 4.0)
    np.testing.assert_allclose(slopes, [[3, 0], [0, 1]], atol=1e-14)


def test_a_minimizer_on_a_kink_follows_the_kink():
    def solve(t):
        # The kink at x = t² holds the minimum while t² < 5, and then x = 5.
        solution = golden_section(lambda x: jnp.abs(x - t**2) + x**2 / 10, -1, 20)
        return jnp.stack([solution.x, solution.value])

    t = jnp.array([0.0, 1.0, 2.0, 3.0])
    slopes = jax.jit(jax.vmap(jax.jacrev(solve)))(t)
    np.testing.assert_allclose(slopes, [[0, 0], [2, 0.4], [4, 3.2], [0, 6]], atol=1e-6)
