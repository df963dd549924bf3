"""Gauss rules for the gamma and beta families, accurate up to the ends of their support.

Rounding the Jacobi matrix already moves the nodes that crowd an end by more than 1e-12 of their
distance from it. These families have closed forms for the matrix's factors at each end, so every
node is found as an offset from an anchor near it: the left end, a center, or the right end.
"""

import math
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxnum._core import (
    chunked,
    elementwise_solver,
    entrywise,
    epsilon,
    implicit,
    iterate,
    nan_unless,
    scan,
)
from jaxnum.quadrature._bisection import rough_eigenvalues
from jaxnum.quadrature._recurrence import Terms, advance, first_terms, residual
from jaxnum.quadrature._rule import Rule, failed

_END_ZONE = 1 / 8  # of the nodes' range; further in, the plain recurrence loses only n roundings
_LEFT, _RIGHT, _CENTER = np.arange(3, dtype=np.int8)
_MAX_STEPS = 20  # it needs up to four
_CHUNK = 1024  # nodes of a batch that are refined together on a CPU, which keeps them in cache


class Family(NamedTuple):
    """One Jacobi matrix J, seen from three anchors.

    Attributes:
        off_diagonal: That of J.
        diagonal: That of J - center.
        left_pivots: D in J - left = L D Lᵀ.
        right_pivots: D in right - J = L D Lᵀ.
        to_left: center - left.
        to_right: right - center, which may be infinite.
    """

    off_diagonal: Float[Array, " n-1"]
    diagonal: Float[Array, " n"]
    left_pivots: Float[Array, " n"]
    right_pivots: Float[Array, " n"]
    to_left: Float[Array, ""]
    to_right: Float[Array, ""]


class _Rows(NamedTuple):
    """A `Family` as the recurrence reads it, with a column for each anchor."""

    diagonals: Float[Array, "n-1 3"]
    last: Float[Array, " 3"]
    off_diagonal: Float[Array, " n-1"]


class Anchored(NamedTuple):
    """A Gauss rule of mass one.

    Attributes:
        offsets: Each node's distance from its end, or its signed distance from the center.
        left: Which nodes are measured from the left end.
        right: Which are measured from the right end.
        roots: The square roots of the weights, which may yet be multiplied by a huge mass.
            They are NaN if any node was not found.
    """

    offsets: Float[Array, " n"]
    left: Bool[Array, " n"]
    right: Bool[Array, " n"]
    roots: Float[Array, " n"]

    def nodes(self, left: float, center: Array, right: float, unit: float = 1.0) -> Array:
        """The nodes, given where the anchors are and the length of a unit offset."""
        offsets = unit * self.offsets
        return jnp.where(self.right, right - offsets, jnp.where(self.left, left, center) + offsets)


def anchored_rule(family: Family) -> Anchored:
    """Isolate the nodes by bisection, refine them by Newton's method, and sum for the weights."""
    n, eps = len(family.diagonal), epsilon(family.diagonal.dtype)
    find = chunked(_find, math.ceil(_CHUNK / n))
    offsets, anchors = find(jax.lax.stop_gradient(family))
    rows = _rows(family)
    condition = eqx.Partial(_mismatch, rows, anchors)
    offsets, _, _ = implicit(
        lambda: (offsets, jnp.array(True), None), condition, elementwise_solver
    )
    roots = entrywise(_root_of_weight, rows, (anchors, offsets))
    complete = jnp.abs(jnp.sum(roots**2) - 1) < eps**0.5
    return Anchored(offsets, anchors == _LEFT, anchors == _RIGHT, nan_unless(complete, roots))


def _find(family: Family) -> tuple[Float[Array, " n"], Int[Array, " n"]]:
    """Each node's offset, which is NaN unless Newton's method converged, and its anchor."""
    x, width, resolution = rough_eigenvalues(family.diagonal, family.off_diagonal)
    left = family.to_left + x < _END_ZONE * width
    right = family.to_right - x < _END_ZONE * width
    anchors = jnp.where(left, _LEFT, jnp.where(right, _RIGHT, _CENTER))
    guess = jnp.where(left, family.to_left + x, jnp.where(right, family.to_right - x, x))
    # From exactly zero, a tiny offset keeps its digits and a symmetric rule its middle node.
    guess = jnp.where(jnp.abs(guess) <= resolution, 0, guess)
    return _refine(_rows(family), width, anchors, guess), anchors


def _refine(rows: _Rows, width: Array, anchors: Array, guess: Array) -> Array:
    n, eps = len(rows.off_diagonal) + 1, epsilon(guess.dtype)

    def move(state: tuple[Array, Array]) -> tuple[Array, Array]:
        y = state[0]
        step = entrywise(_newton_step, rows, (anchors, y))
        # The error left by a step is about n step² / length, and rounding keeps steps above eps.
        length = jnp.where(anchors == _CENTER, width, jnp.abs(y - step))
        return y - step, ~jnp.any(jnp.abs(step) > (eps**0.5 / (8 * n) + 16 * eps) * length)

    (y, done), _ = iterate(move, (guess, jnp.array(False)), lambda s: s[1], _MAX_STEPS)
    return jnp.where(done, y, jnp.nan)


def weighted(nodes: Array, roots: Array, log_mass: Array | float = 0.0) -> Rule:
    """The rule with this mass, or NaN if any part of it overflows."""
    weights = (roots * jnp.exp(log_mass / 2)) ** 2
    return nan_unless(jnp.all(jnp.isfinite(nodes) & jnp.isfinite(weights)), Rule(nodes, weights))


def require_resolved(rule: Rule, normalized: str = "", **parameters: Array) -> Rule:
    """The rule, unless it is visibly NaN; `normalized` names a twin whose weights sum to one."""
    if failed(rule):
        given = ", ".join(f"{name}={value}" for name, value in parameters.items())
        remedy = f"; if its weights overflow, use {normalized}" if normalized else ""
        raise ValueError(
            f"the rule for n={len(rule.weights)}, {given} is beyond the range or precision of "
            f"{rule.weights.dtype}{remedy}"
        )
    return rule


def _rows(family: Family) -> _Rows:
    diagonals = jnp.stack([family.left_pivots, family.right_pivots, family.diagonal], axis=1)
    return _Rows(diagonals[:-1], diagonals[-1], family.off_diagonal)


def _mismatch(rows: _Rows, anchors: Array, offsets: Array) -> Array:
    """A multiple of pₙ at each offset."""
    return residual(_last_terms(rows, anchors, offsets), offsets, _own(rows.last, anchors))


def _newton_step(rows: _Rows, nodes: tuple[Array, Array]) -> Array:
    anchors, y = nodes
    value, slope = jax.jvp(lambda y: _mismatch(rows, anchors, y), (y,), (jnp.ones_like(y),))
    return value / slope


def _root_of_weight(rows: _Rows, nodes: tuple[Array, Array]) -> Array:
    terms = _last_terms(rows, *nodes)
    return terms.scale / jnp.sqrt(terms.squares)


def _last_terms(rows: _Rows, anchors: Array, offsets: Array) -> Terms:
    """The recurrence at degree n - 1."""

    def step(terms: Terms, row: tuple[Array, Array]) -> tuple[Terms, None]:
        return advance(terms, offsets, _own(row[0], anchors), row[1], anchors != _CENTER), None

    return scan(step, first_terms(offsets), (rows.diagonals, rows.off_diagonal))[0]


def _own(row: Float[Array, " 3"], anchors: Array) -> Array:
    return jnp.where(anchors == _LEFT, row[0], jnp.where(anchors == _RIGHT, row[1], row[2]))
