"""The stationary law by the state reduction of Grassmann, Taksar and Heyman (1985).

States are removed one by one, and each path through a removed state becomes a direct move. Nothing
is ever subtracted, so every probability keeps its relative accuracy, however nearly reducible the
chain. A state with no way out is kept as a root: one remains for each closed class.

The result is a rational function of the entries off the diagonal, with positive denominators. Its
derivatives are therefore those of the law, also where entries are zero or states are transient.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxnum._core import scan

_PANEL = 32  # states removed between two updates of the whole matrix, each one matrix product


class _Removal(NamedTuple):
    """The moves of one state, in the chain that was left when its turn came."""

    inflow: Float[Array, " n"]  # the chance that each state moves to it
    outflow: Float[Array, ""]  # the chance that it moves elsewhere; zero for a root


def gth(transition: Float[Array, "n n"]) -> tuple[Float[Array, " n"], Bool[Array, " n"]]:
    """A stationary law, and a mask that marks one state of each closed class."""
    n = len(transition)
    panels = math.ceil(n / _PANEL)
    index = jnp.arange(panels * math.ceil(n / panels))
    start = jnp.pad(transition, (0, len(index) - n)), index < n
    if panels == 1:  # the usual case, which compiles faster without the outer loop
        (_, roots), removals = _remove_panel(start, index)
    else:
        (_, roots), removals = scan(_remove_panel, start, index.reshape(panels, -1))
        removals = jax.tree.map(lambda x: jax.lax.collapse(x, 0, 2), removals)
    law, _ = scan(_restore, roots.astype(transition.dtype), (index, removals), reverse=True)
    return law[:n] / law.sum(), roots[:n]


def _remove_panel(
    chain: tuple[Array, Array], panel: Int[Array, " b"]
) -> tuple[tuple[Array, Array], _Removal]:
    matrix, kept = chain
    first = panel[0]

    def in_panel(x: Array) -> Array:
        return jax.lax.dynamic_slice_in_dim(x, first, len(panel))

    def remove(carry: tuple[Array, ...], state: Array) -> tuple[tuple[Array, ...], tuple]:
        rows, columns, kept = carry
        others = kept & (jnp.arange(len(kept)) != state)
        exits, inflow = jnp.where(others, rows[state - first], 0), columns[state - first]
        outflow = exits.sum()
        is_root = outflow == 0
        destinations = jnp.where(is_root, 0, _shares(jnp.where(is_root, 1, exits)))
        rows += jnp.outer(in_panel(inflow), destinations)
        columns += jnp.outer(in_panel(destinations), inflow)
        kept = jnp.where(is_root, kept, others)
        return (rows, columns, kept), (_Removal(inflow, outflow), destinations)

    start = in_panel(matrix), in_panel(matrix.T), kept
    (_, _, kept), (removals, destinations) = scan(remove, start, panel)
    return (matrix + removals.inflow.T @ destinations, kept), removals


def _restore(law: Array, step: tuple[Array, _Removal]) -> tuple[Array, None]:
    """Put a state back, with the mass that balances its flows.

    The law sums to one at each step, so it cannot overflow when its entries span every exponent.
    """
    state, (inflow, outflow) = step
    is_root = outflow == 0
    rest, own = _shares(jnp.stack([jnp.where(is_root, 1, outflow), jnp.sum(law * inflow)]))
    restored = jnp.where(jnp.arange(len(law)) == state, own, rest * law)
    return jnp.where(is_root, law, restored), None


def _shares(x: Array) -> Array:
    # The derivative of a quotient squares its denominator, so bring that near one first.
    x = x / jax.lax.stop_gradient(x.sum())
    return x / x.sum()
