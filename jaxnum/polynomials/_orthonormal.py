"""The orthonormal polynomials of any measure on finitely many points."""

from collections.abc import Iterable

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxnum._core import (
    ArrayLike,
    aligned,
    as_floats,
    check_elements,
    check_shape,
    check_size,
    constant,
    epsilon,
    is_traced,
    kernel,
    nan_unless,
    require_finite,
    require_nonnegative,
    scan,
)
from jaxnum.polynomials._lanczos import lanczos


def orthonormal(
    degree: int, x: ArrayLike, *, rule: Iterable[ArrayLike]
) -> Float[Array, "*points degree+1"]:
    """The polynomials with Σᵢ wᵢ pⱼ(xᵢ) pₖ(xᵢ) = δⱼₖ over a rule's nodes xᵢ and weights wᵢ.

    They have positive leading coefficients, and follow from p₀ = (Σ wᵢ)^(-1/2) by the recurrence
    bₖ₊₁ pₖ₊₁ = (x - aₖ) pₖ - bₖ pₖ₋₁. A Gauss rule gives the polynomials of its weight function.

    Args:
        degree: The highest degree. It must be less than the number of distinct nodes with weight.
        x: Points of any shape.
        rule: A `quadrature.Rule` in one dimension, or a pair (nodes, weights), with no negative
            weight.

    Examples:
        >>> coin = ([0.0, 1.0], [0.5, 0.5])
        >>> orthonormal(1, [0.0, 1.0], rule=coin).round(4).tolist()
        [[1.0, -1.0], [1.0, 1.0]]

    References:
        Toda (2017), Numerical Methods in Economics, Proposition 4.
    """
    degree = check_size("degree", degree, minimum=0)
    try:
        nodes, weights = rule
    except (TypeError, ValueError):
        message = f"rule must be a Rule or a pair (nodes, weights), got {rule!r:.60}"
        raise ValueError(message) from None
    nodes, weights = aligned("i,i", nodes=nodes, weights=weights)
    x, nodes, weights = as_floats(x=x, nodes=nodes, weights=weights)
    check_shape("the rule's nodes", nodes, "n")
    check_shape("the rule's weights", weights, len(nodes))
    if degree >= len(nodes):
        raise ValueError(f"degree must be less than the rule's {len(nodes)} nodes, got {degree}")
    points = max(x.size, len(nodes))
    check_elements(f"degree={degree} at {points} points", points, degree + 1)
    nodes = require_finite("the rule's nodes", nodes)
    weights = require_nonnegative("the rule's weights", weights)

    values, are_orthonormal = _orthonormal(degree, x, nodes, weights)
    if not is_traced(are_orthonormal) and not are_orthonormal:
        raise ValueError(
            f"degree={degree} is too high for this rule: it has too few distinct nodes with "
            f"weight, or the polynomials swing too far between them for {x.dtype}"
        )
    return values


@kernel("degree")
def _orthonormal(
    degree: int, x: Array, nodes: Array, weights: Array
) -> tuple[Array, Bool[Array, ""]]:
    mass = jnp.sum(weights)
    shares = weights / mass
    # The origin and the scale cancel from the result. They keep the digits of nodes far from zero.
    origin = constant(shares @ nodes)
    spread = constant(shares @ jnp.abs(nodes - origin))
    scale = jnp.where(spread > 0, spread, 1)
    z = (nodes - origin) / scale
    diagonal, off_diagonal, _ = lanczos(degree + 1, z, jnp.ones_like(z), shares)

    # With too few nodes no polynomials are orthonormal, and near that limit rounding grows.
    at_nodes = constant(jnp.sqrt(shares)[:, None] * _recur(diagonal, off_diagonal, z))
    defect = jnp.abs(at_nodes.T @ at_nodes - jnp.eye(degree + 1, dtype=z.dtype))
    are_orthonormal = jnp.all(defect <= epsilon(z.dtype) ** 0.5)

    values = _recur(diagonal, off_diagonal, (x - origin) / scale) / jnp.sqrt(mass)
    return nan_unless(are_orthonormal, values), are_orthonormal


def _recur(diagonal: Array, off_diagonal: Array, z: Array) -> Array:
    def step(last_two: tuple[Array, Array], row: tuple[Array, ...]) -> tuple[tuple, Array]:
        (previous, current), (below, a, above) = last_two, row
        return (current, ((z - a) * current - below * previous) / above), current

    b = jnp.pad(off_diagonal, 1, constant_values=1)
    start = jnp.zeros_like(z), jnp.where(jnp.isnan(z), z, 1)
    return jnp.moveaxis(scan(step, start, (b[:-1], diagonal, b[1:]))[1], 0, -1)
