import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxnum._core import dense_solver, elementwise_solver, implicit, iterate


def square_root(t, linear_solver=dense_solver, max_steps=50):
    def solve():
        def done(x):
            return jnp.abs(x * x - t) < 1e-14 * t

        x, steps = iterate(lambda x: (x + t / x) / 2, 1.0 * t, done, max_steps)
        return x, done(x), {"steps": steps, "residual": x * x - t}

    return implicit(solve, lambda x: x * x - t, linear_solver)[0]


@pytest.mark.parametrize("solver", [dense_solver, elementwise_solver])
@pytest.mark.parametrize("outer", [jax.grad, jax.jacfwd])
@pytest.mark.parametrize("inner", [jax.grad, jax.jacfwd])
def test_square_root_has_its_closed_form_derivatives(solver, outer, inner):
    first = inner(jax.jit(lambda t: square_root(t, solver)))
    assert first(4.0) == pytest.approx(1 / 4, rel=1e-14)
    assert jax.jit(outer(first))(4.0) == pytest.approx(-1 / 32, rel=1e-14)


def test_a_bound_linear_solver_gives_right_second_derivatives():
    def root(t):
        solver = eqx.Partial(lambda t, condition, x, rhs: rhs * x / (2 * t), t)
        return square_root(t, solver)

    assert jax.hessian(jax.jit(root))(4.0) == pytest.approx(-1 / 32, rel=1e-14)


@pytest.mark.parametrize("mode", [jax.jacrev, jax.jacfwd])
def test_only_the_unconverged_member_has_a_nan_derivative(mode):
    slopes = jax.vmap(mode(lambda t: square_root(t, max_steps=8)))(jnp.array([4.0, 1e12]))
    np.testing.assert_allclose(slopes, [0.25, np.nan])


def test_gradient_of_a_batch_with_a_shared_parameter():
    def total(scale):
        return jax.vmap(lambda t: square_root(scale * t))(jnp.array([1.0, 9.0])).sum()

    assert jax.grad(jax.jit(total))(4.0) == pytest.approx(1.0, rel=1e-14)


def test_solution_does_not_depend_on_its_start():
    def solution(start):
        return implicit(lambda: (0 * start + 2, jnp.array(True), None), lambda x: x - 2)[0]

    assert jax.grad(solution)(1.0) == 0


def test_equations_that_no_parameter_enters():
    def solution(t):
        def solve():
            return (t**2, t**2 + 1), jnp.array(True), None

        return implicit(solve, lambda x: (x[0] - t**2, x[1] - x[0] - 1))[0][1]

    assert jax.grad(solution)(3.0) == pytest.approx(6.0)


def test_hessian_through_a_scan_stays_implicit():
    def twice(t):  # t^(1/4)
        return jax.lax.scan(lambda x, _: (square_root(x), None), t, length=2)[0]

    assert jax.hessian(twice)(16.0) == pytest.approx(-3 / 16 * 16**-1.75, rel=1e-12)
