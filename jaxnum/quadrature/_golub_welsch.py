"""The Gauss rule of any Jacobi matrix."""

from typing import TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxnum._core import (
    ArrayLike,
    ScalarLike,
    as_floats,
    check_elements,
    check_shape,
    elementwise_solver,
    epsilon,
    fori_loop,
    implicit,
    kernel,
    nan_unless,
    require_finite,
    require_positive,
    select,
)
from jaxnum._core._compiler import at_once, every, peak, total
from jaxnum.quadrature._recurrence import Terms, advance, first_terms
from jaxnum.quadrature._rule import Rule, failed

_Matrix: TypeAlias = tuple[Float[Array, " n"], Float[Array, " n-1"]]  # diagonal, off-diagonal

_OFFSET = 8  # roundings off the eigenvalue that Newton's method starts, to give the secant a base
_ROUNDINGS = 8  # that each node and weight of a sound rule may be off by


def golub_welsch(diagonal: ArrayLike, off_diagonal: ArrayLike, mass: ScalarLike = 1.0) -> Rule:
    """Gauss rule for the measure whose orthonormal polynomials have this recurrence.

    With x pₖ = bₖ pₖ₊₁ + aₖ pₖ + bₖ₋₁ pₖ₋₁, the nodes are the eigenvalues of the symmetric
    tridiagonal matrix of the aₖ and bₖ, and the weights are mass / Σ pₖ(x)². Each weight is
    accurate relative to its own size, however far out in a tail.

    Args:
        diagonal: a₀, ..., aₙ₋₁.
        off_diagonal: b₀, ..., bₙ₋₂, all positive.
        mass: The integral of the weight function.

    Examples:
        >>> golub_welsch([0.0, 0.0], [3**-0.5], mass=2.0)  # Gauss-Legendre
        Rule(nodes=[-0.57735, 0.57735], weights=[1, 1])

    References:
        Golub and Welsch (1969), Calculation of Gauss quadrature rules.
    """
    diagonal, off_diagonal, mass = as_floats(
        diagonal=diagonal, off_diagonal=off_diagonal, mass=mass
    )
    check_shape("diagonal", diagonal, "n")
    n = len(diagonal)
    if n == 0:
        raise ValueError("diagonal must have at least one entry, got none")
    check_shape("off_diagonal", off_diagonal, n - 1)
    check_shape("mass", mass)
    check_elements(f"a diagonal of length {n}", n, n)
    rule = gauss_rule(
        require_finite("diagonal", diagonal),
        require_positive("off_diagonal", off_diagonal),
        require_positive("mass", mass),
    )
    if failed(rule):
        raise ValueError(
            f"diagonal and off_diagonal span too many orders of magnitude for {n} nodes in "
            f"{mass.dtype}; use fewer"
        )
    return rule


@kernel()
def gauss_rule(
    diagonal: Float[Array, " n"], off_diagonal: Float[Array, " n-1"], mass: Array | float = 1.0
) -> Rule:
    """`golub_welsch` without its checks."""
    # A spectrum far from zero would waste digits on its location.
    reach = jnp.max(jnp.maximum(jnp.abs(diagonal - diagonal[0]), 2 * jnp.pad(off_diagonal, (0, 1))))
    far = jnp.abs(diagonal[0]) > 4 * reach
    origin = jax.lax.stop_gradient(jnp.where(far, diagonal[0], 0))
    diagonal = diagonal - origin

    a, b = jax.lax.stop_gradient((diagonal, off_diagonal))
    eigenvalues, vectors = jnp.linalg.eigh(jnp.diag(a) + jnp.diag(b, -1), symmetrize_input=False)
    # Eigenvector entries are accurate only to eps in absolute terms, so tail weights come from
    # the Christoffel sum.
    nodes, roots = _polish(eigenvalues, diagonal, off_diagonal, jnp.argmax(vectors**2, axis=0))
    nodes, roots, valid = _safeguard(nodes, roots, a[0], jnp.sum(b[:1]), jnp.abs(vectors[0]))
    return nan_unless(valid & (mass == mass), Rule(origin + nodes, (jnp.sqrt(mass) * roots) ** 2))


def _polish(
    eigenvalues: Array, diagonal: Array, off_diagonal: Array, peaks: Int[Array, " n"]
) -> tuple[Array, Array]:
    """The nodes after Newton's method, and the square roots of their weights."""
    # The product is exact, so `start` is the same number with or without a fused multiply-add.
    start = eigenvalues + eigenvalues * (_OFFSET * epsilon(eigenvalues.dtype))

    matrix = diagonal, off_diagonal
    mismatch, slope, first_roots = _eigenvectors(*jax.lax.stop_gradient((matrix, peaks, start)))
    closer = jax.lax.stop_gradient(start) - mismatch / slope
    condition = eqx.Partial(_mismatch, matrix, peaks)
    nodes, _, _ = implicit(lambda: (closer, jnp.array(True), None), condition, elementwise_solver)
    mismatch, slope, roots = _eigenvectors(matrix, peaks, nodes)

    # A second step is mostly below the last digit of a node. Where nodes crowd, that still moves
    # the weight by n² eps, so we follow the secant through the two evaluations.
    step = -mismatch / slope
    fraction = step / (nodes - start)
    fraction = jnp.where(jnp.abs(fraction) < 1, fraction, 0)
    step, correction = jax.lax.stop_gradient((step, fraction * (roots - first_roots)))
    return nodes + step, roots + correction


def _safeguard(
    nodes: Array, roots: Array, mean: Array, std: Array, first_entries: Array
) -> tuple[Array, Array, Array]:
    """Hold the rule to the measure's first moments, and its nodes to their order.

    Nodes that nearly coincide blur each other's sums, and only the eigenvectors' `first_entries`
    share their weight out consistently. Those serve unless the matrix is so graded that the error
    of `eigh` rivals the measure's spread. Then the last result is False.
    """
    n, eps = len(nodes), epsilon(nodes.dtype)
    if n == 1:
        return nodes, roots, jnp.isfinite(nodes[0])
    x, r = jax.lax.stop_gradient((nodes, roots))
    gaps = x - jnp.pad(x[:-1], (1, 0), constant_values=-np.inf)
    mass, second_moment, apart, largest = at_once(
        total(r**2),
        total((r * x / jnp.hypot(mean, std)) ** 2),
        every(gaps > _ROUNDINGS * eps * jnp.abs(x)),
        peak(x),
    )
    sound = apart & (jnp.abs(mass - 1) <= _ROUNDINGS * n * eps)
    sound &= jnp.abs(second_moment - 1) < eps**0.5
    blurred = ~sound & (jnp.abs(r**2 - first_entries**2) > eps)
    roots += jnp.where(blurred, first_entries - r, 0)
    nodes += jax.lax.cummax(x) - x
    return nodes, roots, sound | ((largest * eps**0.5 <= std) & jnp.isfinite(mass))


def _mismatch(matrix: _Matrix, peaks: Int[Array, " n"], x: Float[Array, " n"]) -> Array:
    return _eigenvectors(matrix, peaks, x)[0]


@kernel()
def _eigenvectors(
    matrix: _Matrix, peaks: Int[Array, " n"], x: Float[Array, " n"]
) -> tuple[Array, Array, Array]:
    """Solve (J - x) v = 0 from both ends to the row where v peaks.

    The recurrence is stable only while v grows, and v decays towards the last row whenever a node
    sits on an outlier or an atom. Returns the mismatch in the peak's row, which is zero at a
    node, its slope in x, and |v₀| / ‖v‖.
    """
    last = len(x) - 1
    from_below = np.array([[False], [True]])
    stops = jnp.where(from_below, last - peaks, peaks)

    def step(k: Array, terms: Terms) -> Terms:
        a, b = (jnp.where(from_below, take(v, len(v) - 1 - k), take(v, k)) for v in matrix)
        return select(k < stops, advance(terms, x, a, b), terms)

    def take(vector: Array, k: Array) -> Array:
        return jax.lax.dynamic_index_in_dim(vector, k, allow_negative_indices=False)

    ends = first_terms(jnp.broadcast_to(x, stops.shape))
    ends = fori_loop(0, last, step, ends) if last else ends
    pull, squares = ends.carried / ends.value, ends.squares / ends.value**2
    squared_norm = squares[0] + squares[1] - 1
    root = ends.scale[0] / (jnp.abs(ends.value[0]) * jnp.sqrt(squared_norm))
    own = matrix[0].at[peaks].get(mode="promise_in_bounds", wrap_negative_indices=False)
    return x - (own + pull[0] + pull[1]), squared_norm, root
