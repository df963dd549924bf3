"""Gauss rules for the gamma and beta families, accurate up to the ends of their support.

Rounding the Jacobi matrix already moves the nodes that crowd an end by more than 1e-12 of their
distance from it. These families have closed forms for the matrix's factors at each end, so every
node is found as an offset from an anchor near it: the left end, a center, or the right end.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxnum._core import chunked, elementwise_solver, epsilon, implicit, iterate, nan_unless, scan
from jaxnum.quadrature._bisection import rough_eigenvalues
from jaxnum.quadrature._recurrence import Terms, advance, first_terms, residual
from jaxnum.quadrature._rule import Rule, failed

_END_ZONE = 1 / 8  # of the nodes' range; further in, the plain recurrence loses only n roundings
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


class Anchored(NamedTuple):
    """A Gauss rule of mass one.

    Attributes:
        offsets: Each node's distance from its end, or its signed distance from the center.
        left: Which nodes are measured from the left end.
        right: Which are measured from the right end.
        roots: The square roots of the weights, which may yet be multiplied by a huge mass.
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
    fixed = jax.lax.stop_gradient(family)
    n, eps = len(family.diagonal), epsilon(family.diagonal.dtype)
    x, width, resolution = rough_eigenvalues(fixed.diagonal, fixed.off_diagonal)
    left = fixed.to_left + x < _END_ZONE * width
    right = fixed.to_right - x < _END_ZONE * width
    guess = jnp.where(left, fixed.to_left + x, jnp.where(right, fixed.to_right - x, x))
    # From exactly zero, a tiny offset keeps its digits and a symmetric rule its middle node.
    guess = jnp.where(jnp.abs(guess) <= resolution, 0, guess)

    def newton_step(state: tuple[Array, Array]) -> tuple[Array, Array]:
        y = state[0]
        value, slope = jax.jvp(
            lambda y: _evaluate(fixed, y, left, right)[0], (y,), (jnp.ones_like(y),)
        )
        step = value / slope
        # The error left by a step is about n step² / length, and rounding keeps steps above eps.
        length = jnp.where(left | right, jnp.abs(y - step), width)
        return y - step, ~jnp.any(jnp.abs(step) > (eps**0.5 / (8 * n) + 16 * eps) * length)

    def refine() -> tuple[Array, Array, None]:
        (y, done), _ = iterate(newton_step, (guess, jnp.array(False)), lambda s: s[1], _MAX_STEPS)
        return y, done, None

    offsets, converged, _ = implicit(
        chunked(refine, math.ceil(_CHUNK / n)),
        lambda y: _evaluate(family, y, left, right)[0],
        elementwise_solver,
    )
    terms = _evaluate(family, offsets, left, right)[1]
    roots = terms.scale / jnp.sqrt(terms.squares)
    complete = jnp.abs(jnp.sum(roots**2) - 1) < eps**0.5
    return nan_unless(converged & complete, Anchored(offsets, left, right, roots))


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


def _evaluate(family: Family, offsets: Array, left: Array, right: Array) -> tuple[Array, Terms]:
    """A multiple of pₙ at each offset, and the recurrence at degree n - 1."""

    def own(rows: Array) -> Array:
        return jnp.where(left, rows[0], jnp.where(right, rows[1], rows[2]))

    def step(terms: Terms, row: tuple[Array, Array]) -> tuple[Terms, None]:
        return advance(terms, offsets, own(row[0]), row[1], factored=left | right), None

    diagonals = jnp.stack([family.left_pivots, family.right_pivots, family.diagonal], axis=1)
    terms, _ = scan(step, first_terms(offsets), (diagonals[:-1], family.off_diagonal))
    return residual(terms, offsets, own(diagonals[-1])), terms
