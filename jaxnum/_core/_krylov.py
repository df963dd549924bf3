"""Matrix-free linear solves by restarted GMRES (Saad and Schultz, 1986).

`jax.scipy.sparse.linalg.gmres` returns its last iterate whether or not that solves the system,
which would make a wrong derivative look right. Here a failed solve is NaN.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float, Int

from jaxnum._core._arrays import epsilon
from jaxnum._core._loop import iterate, select
from jaxnum._core._variables import ravel, unravel

X = TypeVar("X")
Vector: TypeAlias = Float[Array, " n"]
Operator: TypeAlias = Callable[[Vector], Vector]

_RESTART = 30  # longer cycles stall less often, but each step costs in proportion to the length
_MAX_CYCLES = 1000
_SLOW, _STALLED = 0.9, 0.999  # shares of the residual that a cycle fails to remove

# Restarts stall where the operator carries errors further than one cycle sees, as a slowly mixing
# chain does. Plain iteration still converges if the operator is I - J for a contraction J, so a
# slow cycle is followed by a walk of plain steps, twice as long each time.
_SHORTEST_WALK, _LONGEST_WALK = 2**8, 2**15
_DIVERGENCE = 1e3  # a contraction's walk can raise the residual's norm too, but by less

# Residuals relative to the right-hand side, as powers of epsilon. The solver aims for the first.
# Rounding stalls it earlier on an ill-conditioned system, and then the second is good enough.
_AIM, _ENOUGH = 0.8, 0.5


def krylov_solver(condition: Callable[[X], Any], x: X, rhs: Any, *, terms: int = 0) -> X:
    """The `LinearSolver` that needs only Jacobian-vector products: for any number of unknowns."""
    flat = ravel(x)
    _, product = jax.linearize(lambda v: ravel(condition(unravel(x, v))).astype(flat.dtype), flat)
    return unravel(x, solve_matrix_free(product, ravel(rhs).astype(flat.dtype), terms=terms))


def solve_matrix_free(product: Operator, rhs: Vector, *, terms: int = 0) -> Vector:
    """The x with product(x) = rhs for a linear `product`, or NaN if none is found.

    It is differentiable to any order in `rhs` and in whatever `product` closes over. Where the
    operator is I - J for a contraction J, `terms` preconditions it with I + J + ... + J^terms,
    which spends products to save orthogonalizations and restarts.
    """
    solve = functools.partial(_gmres, terms=terms)
    return jax.lax.custom_linear_solve(product, rhs, solve, transpose_solve=solve)


def neumann_sum(power: Operator, vector: Vector, terms: int | Int[Array, ""]) -> Vector:
    """(I + J + ... + J^terms) v, where `power` multiplies by J."""
    return jax.lax.fori_loop(0, terms, lambda _, total: vector + power(total), vector)


class _Estimate(NamedTuple):
    x: Vector
    residual: Vector
    error: Float[Array, ""]  # the residual's norm
    kept: Float[Array, ""]  # the share of the error that the last cycle left; zero after a walk
    walk: Int[Array, ""]  # the length of the next


def _gmres(product: Operator, rhs: Vector, terms: int) -> Vector:
    scale = jnp.max(jnp.abs(rhs))  # so that no square overflows or vanishes
    rhs = rhs / jnp.where(scale == 0, 1, scale)
    size, eps = jnp.linalg.norm(rhs), epsilon(rhs.dtype)
    aim, enough = eps**_AIM * size, eps**_ENOUGH * size

    def remainder(v: Vector) -> Vector:
        return v - product(v)

    def preconditioned(v: Vector) -> Vector:
        if not terms:
            return product(v)
        return v - jax.lax.fori_loop(0, terms + 1, lambda _, u: remainder(u), v)

    def needs_walk(estimate: _Estimate) -> Array:
        return (
            (estimate.kept > _SLOW) & (estimate.error > enough) & (estimate.walk <= _LONGEST_WALK)
        )

    def improve(old: _Estimate) -> _Estimate:
        walking, direction = needs_walk(old), old.residual / old.error
        step = _minimize_residual(preconditioned, direction, jnp.where(walking, 1, aim / old.error))
        step, length = select(walking, (direction, old.walk), (step, terms))
        x = old.x + old.error * neumann_sum(remainder, step, length)
        # The cycle's own estimate of the residual drifts, so only a fresh product decides.
        residual = rhs - product(x)
        error = jnp.linalg.norm(residual)
        kept = jnp.where(walking, 0, error / old.error)
        walk = jnp.where(walking, 2 * old.walk, old.walk)
        diverged = walking & ~(error < _DIVERGENCE * old.error)
        no_more_walks = old._replace(walk=2 * _LONGEST_WALK)
        return select(diverged, no_more_walks, _Estimate(x, residual, error, kept, walk))

    def done(estimate: _Estimate) -> Array:
        return ~(estimate.error > aim) | (estimate.kept > _STALLED) & ~needs_walk(estimate)

    start = _Estimate(0 * rhs, rhs, size, jnp.zeros_like(size), jnp.int32(_SHORTEST_WALK))
    last, _ = iterate(improve, start, done, _MAX_CYCLES)
    return jnp.where(last.error <= enough, scale * last.x, jnp.nan)


class _Arnoldi(NamedTuple):
    """A Krylov basis, and the QR factors of the operator's Hessenberg matrix in it."""

    basis: Float[Array, "m+1 n"]  # orthonormal rows, then zeros
    rotation: Float[Array, "m+1 m+1"]  # Qᵀ
    triangle: Float[Array, "m m"]  # R, padded with the identity
    size: Int[Array, ""]


def _minimize_residual(product: Operator, rhs: Vector, aim: Array) -> Vector:
    """The best solution, for a unit `rhs`, in a Krylov space of bounded dimension."""
    length = min(_RESTART, len(rhs))
    start = _Arnoldi(
        basis=jnp.zeros((length + 1, len(rhs)), rhs.dtype).at[0].set(rhs),
        rotation=jnp.eye(length + 1, dtype=rhs.dtype),
        triangle=jnp.eye(length, dtype=rhs.dtype),
        size=jnp.zeros((), jnp.int32),
    )
    space, _ = iterate(
        functools.partial(_extend, product),
        start,
        lambda space: ~(jnp.abs(space.rotation[space.size, 0]) > aim),
        length,
    )
    rotated_rhs = jnp.where(jnp.arange(length) < space.size, space.rotation[:-1, 0], 0)
    return jnp.append(solve_triangular(space.triangle, rotated_rhs), 0) @ space.basis


def _extend(product: Operator, space: _Arnoldi) -> _Arnoldi:
    basis, rotation, triangle, j = space
    vector, column = product(basis[j]), jnp.zeros_like(rotation[0])
    for _ in range(2):  # classical Gram-Schmidt is orthogonal to rounding after a second pass
        overlap = basis @ vector
        vector, column = vector - overlap @ basis, column + overlap
    norm = jnp.linalg.norm(vector)

    # One Givens rotation removes the column's entry below the diagonal, which is the norm.
    column = rotation @ column
    diagonal = jnp.hypot(column[j], norm)
    cos, sin = column[j] / diagonal, norm / diagonal
    upper, lower = rotation[j], rotation[j + 1]
    rotated = jnp.stack([cos * upper + sin * lower, cos * lower - sin * upper])
    return _Arnoldi(
        basis.at[j + 1].set(vector / jnp.where(norm > 0, norm, 1)),
        jax.lax.dynamic_update_slice_in_dim(rotation, rotated, j, axis=0),
        triangle.at[:, j].set(column.at[j].set(diagonal)[:-1]),
        j + 1,
    )
