"""Chebyshev series Σ cₖ Tₖ(t): their values, derivatives, antiderivatives and powers.

Coefficients lie along the first axis. Their other axes broadcast against t.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array, Float

from jaxnum._core import scan

# Steps fused into one pass over the points. More compile slowly and run no faster.
_UNROLLED = 40


@jax.custom_jvp
def clenshaw(coefficients: Float[Array, "n ..."], t: Array) -> Array:
    """The series at t, by Clenshaw's (1955) recurrence bₖ = cₖ + 2t bₖ₊₁ - bₖ₊₂."""
    return _recur(coefficients, t, _UNROLLED)


@functools.partial(clenshaw.defjvp, symbolic_zeros=True)
def _clenshaw_jvp(primals: tuple[Array, Array], tangents: tuple[Any, Any]) -> tuple[Array, Array]:
    # Differentiating the recurrence itself would store every bₖ at every point.
    (coefficients, t), (coefficients_dot, t_dot) = primals, tangents
    value = clenshaw(coefficients, t)
    tangent = jnp.zeros_like(value)
    if not isinstance(coefficients_dot, SymbolicZero):
        # In reverse mode each unrolled step would become a reduction to compile.
        tangent += _recur(coefficients_dot, t, unroll=1)
    if not isinstance(t_dot, SymbolicZero):
        tangent += clenshaw(differentiate(coefficients), t) * t_dot
    return value, tangent


def _recur(coefficients: Array, t: Array, unroll: int) -> Array:
    twice = 2 * t

    def step(last_two: tuple[Array, Array], c: Array) -> tuple[tuple[Array, Array], None]:
        b1, b2 = last_two
        return ((c - b2) + twice * b1, b1), None

    zero = jnp.zeros(jnp.broadcast_shapes(coefficients.shape[1:], t.shape), t.dtype)
    (b1, b2), _ = scan(step, (zero, zero), coefficients[1:], reverse=True, unroll=unroll)
    return (coefficients[0] - b2) + t * b1


def differentiate(coefficients: Float[Array, "n ..."]) -> Float[Array, "m ..."]:
    """The coefficients of the derivative in t: dₖ₋₁ = dₖ₊₁ + 2k cₖ, with d₀ halved."""
    if len(coefficients) == 1:
        return 0 * coefficients

    def step(last_two: tuple[Array, Array], term: Array) -> tuple[tuple[Array, Array], Array]:
        d = last_two[1] + term
        return (d, last_two[0]), d

    terms = 2 * _orders(coefficients)[1:] * coefficients[1:]
    zero = jnp.zeros_like(terms[0])
    _, d = scan(step, (zero, zero), terms, reverse=True)
    return jnp.where(_orders(d) == 0, d / 2, d)


def antidifferentiate(coefficients: Float[Array, "n ..."]) -> Float[Array, "n+1 ..."]:
    """The coefficients of an antiderivative in t: aₖ = (cₖ₋₁ - cₖ₊₁) / 2k, with c₀ doubled."""
    zero = jnp.zeros_like(coefficients[:1])
    c = jnp.concatenate([2 * coefficients[:1], coefficients[1:], zero, zero])
    return jnp.concatenate([zero, (c[:-2] - c[2:]) / (2 * _orders(c)[1:-1])])


def to_monomials(
    coefficients: Float[Array, "n ..."], slope: Array, intercept: Array
) -> Float[Array, "n ..."]:
    """The coefficients of 1, x, x², … for t = slope · x + intercept.

    It is Clenshaw's recurrence, with each bₖ held as a polynomial in x.
    """

    def times_t(b: Array) -> Array:
        return intercept * b + slope * jnp.concatenate([jnp.zeros_like(b[:1]), b[:-1]])

    def step(last_two: tuple[Array, Array], c: Array) -> tuple[tuple[Array, Array], None]:
        b1, b2 = last_two
        return ((2 * times_t(b1) - b2).at[0].add(c), b1), None

    zero = jnp.zeros_like(coefficients)
    (b1, b2), _ = scan(step, (zero, zero), coefficients[:0:-1])
    return (times_t(b1) - b2).at[0].add(coefficients[0])


def _orders(coefficients: Array) -> Array:
    shape = (len(coefficients),) + (1,) * (coefficients.ndim - 1)
    return jax.lax.broadcasted_iota(coefficients.dtype, shape, 0)
