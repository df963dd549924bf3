"""Summation that carries its own rounding errors along."""

import math
from typing import TypeAlias

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxnum._core import ArrayLike, check_size, kernel, scan
from jaxnum.floating._format import as_stored

# A number in twice the working precision: its rounded value, and what the rounding left out.
Pair: TypeAlias = tuple[Array, Array]


def compensated_sum(x: ArrayLike, axis: int | None = None) -> Float[Array, "..."]:
    """Σ xᵢ, as if added in twice the precision and rounded once.

    The error is at most about ε |Σ xᵢ| + √n ε² Σ |xᵢ|, where a plain sum's second term is
    n ε Σ |xᵢ|. Every floating value is allowed: infinities and NaN propagate as in a plain sum.

    Args:
        x: The terms.
        axis: The axis to sum over. By default, all of them.

    Examples:
        >>> float(compensated_sum([1.0, 1e30, 1.0, -1e30]))
        2.0

    References:
        Ogita, Rump and Oishi (2005), "Accurate sum and dot product", SIAM Journal on Scientific
        Computing 26.
    """
    (x,) = as_stored(x=x)
    if axis is not None:
        axis = check_size("axis", axis, -x.ndim, x.ndim - 1)
    return _compensated_sum(x, axis)


@kernel("axis")
def _compensated_sum(x: Float[Array, "..."], axis: int | None) -> Float[Array, "..."]:
    terms = x.ravel() if axis is None else jnp.moveaxis(x, axis, 0)
    return _total(terms.astype(jnp.promote_types(x.dtype, jnp.float32))).astype(x.dtype)


@jax.custom_jvp
def _total(terms: Float[Array, "n *rest"]) -> Float[Array, "*rest"]:
    # A square table takes 2√n vector additions where a single row would take n scalar ones.
    side, rest = math.isqrt(max(len(terms), 1)) + 1, terms.shape[1:]
    padding = jnp.zeros((side**2 - len(terms), *rest), terms.dtype)
    table = jnp.concatenate([terms, padding]).reshape(side, side, *rest)
    total, _ = _add_rows(*_add_rows(table))
    return jnp.where(jnp.isfinite(total), total, terms.sum(0))


@_total.defjvp
def _total_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    return _total(*primals), tangents[0].sum(0)


def _add_rows(rows: Array, row_errors: Array | None = None) -> Pair:
    """The sum over the first axis.

    Inside a loop the terms are opaque to XLA, which otherwise would fold constants across the
    correction, or fuse a caller's product into one of its additions and not the others.
    """

    def add(total: Pair, row: tuple[Array, Array | None]) -> tuple[Pair, None]:
        value, error = _two_sum(total[0], row[0])
        carried = total[1] if row[1] is None else total[1] + row[1]
        return _two_sum(value, error + carried), None

    zero = jnp.zeros_like(rows[0])
    return scan(add, (zero, zero), (rows, row_errors))[0]


def _two_sum(a: Array, b: Array) -> Pair:
    """Knuth's transformation: the rounded sum, and its exact error."""
    total = a + b
    b_part = total - a
    return total, (a - (total - b_part)) + (b - b_part)
