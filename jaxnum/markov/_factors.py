"""A transition matrix held as factors, and its products.

When the d components of the next state are independent given the present state s,
P[s, (j₁, …, j_d)] = F₁[s, j₁] ⋯ F_d[s, j_d]. A plain matrix is the case of one factor.
"""

import functools
import math
from typing import TypeAlias

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxnum._core import in_chunks

Factors: TypeAlias = tuple[Float[Array, "n _"], ...]


def multiply_out(factors: Factors) -> Float[Array, "*rows n"]:
    """The Kronecker product of the factors, row by row."""

    def pair(left: Array, right: Array) -> Array:
        return (left[..., :, None] * right[..., None, :]).reshape(*left.shape[:-1], -1)

    return functools.reduce(pair, factors)


def expect(factors: Factors, values: Float[Array, "n *shape"]) -> Float[Array, "n *shape"]:
    """P @ values, in memory that is proportional to the factors and the values."""
    if len(factors) == 1:
        return jnp.tensordot(factors[0], values, 1)
    # Multiplying out each half of the factors leaves nearly all the work to one matrix product.
    half = math.ceil(len(factors) / 2)
    leading = math.prod(factor.shape[1] for factor in factors[:half])
    table = values.reshape(leading, len(values) // leading, *values.shape[1:])

    def row(rows: Factors) -> Array:
        partial = jnp.tensordot(multiply_out(rows[:half]), table, 1)
        return jnp.tensordot(multiply_out(rows[half:]), partial, 1)

    return in_chunks(jax.vmap(row), factors, leading + table[0].size)


def advance(factors: Factors, law: Float[Array, " n"]) -> Float[Array, " n"]:
    """The law one period later, law @ P."""
    _, transposed = jax.vjp(functools.partial(expect, factors), jnp.zeros_like(law))
    return transposed(law)[0]
