"""Derivatives of a solution by the implicit function theorem, for every solver.

If x solves F(x, θ) = 0, then dx = -(∂F/∂x)⁻¹ (∂F/∂θ) dθ. The rule is itself differentiable and
linear in dθ, so it serves both modes and any order, and no iteration is ever differentiated.
"""

from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool

from jaxnum._core._arrays import nan_unless
from jaxnum._core._kernel import precise
from jaxnum._core._linalg import solve_square
from jaxnum._core._lockstep import any_member
from jaxnum._core._variables import ravel, unravel

X = TypeVar("X")
Aux = TypeVar("Aux")

# (condition, x, rhs) -> the v with (∂condition/∂x) v = rhs, linear in rhs.
LinearSolver: TypeAlias = Callable[[Callable[[Any], Any], Any, Any], Any]


def dense_solver(condition: Callable[[X], Any], x: X, rhs: Any) -> X:
    """Build the Jacobian and factor it: for up to a few thousand unknowns."""
    flat = ravel(x)
    jacobian = jax.jacfwd(lambda v: ravel(condition(unravel(x, v))))(flat)
    return unravel(x, solve_square(jacobian, ravel(rhs)).astype(flat.dtype))


def elementwise_solver(condition: Callable[[X], X], x: X, rhs: X) -> X:
    """Divide by the slopes, where each equation involves only its own unknown."""
    _, slopes = jax.jvp(condition, (x,), (jax.tree.map(jnp.ones_like, x),))
    return jax.tree.map(jnp.divide, rhs, slopes)


def implicit(
    solve: Callable[[], tuple[X, Bool[Array, "..."], Aux]],
    condition: Callable[[X], Any],
    linear_solver: Callable[..., Any] = dense_solver,
    *,
    share_aux: bool = False,
) -> tuple[X, Bool[Array, "..."], Aux]:
    """Run `solve`, and differentiate its solution through `condition(x) = 0`.

    Args:
        solve: Returns the solution x (a pytree of floating arrays), whether it converged, and
            anything else worth keeping. Only x has derivatives, so compute whatever else needs
            them from x afterwards. They are NaN unless it converged.
        condition: Zero at the solution. Like `solve`, it may close over traced values, and x is
            differentiated with respect to those. An `equinox.Partial` must bind all of them
            instead; in return it is traced only when a derivative is taken.
        linear_solver: Solves the linearized condition. It is traced only when a derivative is
            taken, so it must not close over traced values: bind those with `equinox.Partial`.
        share_aux: Whether `linear_solver` takes what else `solve` kept, as a fourth argument.
    """
    solve = eqx.filter_closure_convert(solve)
    if not isinstance(condition, eqx.Partial):
        condition = eqx.filter_closure_convert(condition, eqx.filter_eval_shape(solve)[0])
    return _solve(condition, solve, linear_solver, share_aux)


@eqx.filter_custom_jvp
def _solve(condition: Callable, solve: Callable, linear_solver: Callable, share_aux: bool) -> Any:
    del condition, linear_solver, share_aux
    return solve()


@_solve.def_jvp
@precise
def _solve_jvp(primals: Any, tangents: Any) -> Any:
    condition, _, linear_solver, share_aux = primals
    x, converged, aux = keeping_rule(_solve, *primals)
    if jax.tree.leaves(tangents[0]):
        _, shift = eqx.filter_jvp(lambda moved: moved(x), (condition,), (tangents[0],))
        shift = jax.tree.map(_negative, eqx.filter_eval_shape(condition, x), shift)
        x_dot = nan_unless(converged, linear_solver(condition, x, shift, *[aux] * share_aux))
    else:
        x_dot = nan_unless(converged, jax.tree.map(jnp.zeros_like, x))
    return (x, converged, aux), (x_dot, None, jax.tree.map(lambda _: None, aux))


def keeping_rule(fn: Callable[..., X], *args: Any) -> X:
    """`fn(*args)`, for the rule of a `custom_jvp` function that is wrong without that rule.

    The gradient of a `scan` drops the rules in its body, which spoils a Hessian. It leaves alone a
    `cond` whose flag depends on the loop. XLA sees that this flag is true, and removes the `cond`.
    """
    arrays, static = eqx.partition(args, eqx.is_array)
    call = jax.jit(lambda arrays: fn(*eqx.combine(arrays, static)))
    floats = jax.tree.leaves(eqx.filter(arrays, eqx.is_inexact_array))
    flag = any_member(jnp.isnan(sum(x[(0,) * x.ndim] for x in floats if x.size))) | True
    # Inside `shard_map`, each result must vary among devices just as that of `fn` does.
    return jax.lax.cond(
        flag, call, lambda arrays: jax.tree.map(jnp.zeros_like, call(arrays)), arrays
    )


def _negative(like: jax.ShapeDtypeStruct, tangent: Array | None) -> Array:
    return jnp.zeros(like.shape, like.dtype) if tangent is None else -tangent
