"""The stationary law by the state reduction of Grassmann, Taksar and Heyman (1985).

States are removed one by one, and each path through a removed state becomes a direct move. Nothing
is ever subtracted, so every probability keeps its relative accuracy, however nearly reducible the
chain. A state with no way out is kept as a root: one remains for each closed class.

The result is a rational function of the entries off the diagonal, with positive denominators. Its
derivatives are therefore those of the law, also where entries are zero or states are transient.
"""

import math

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxnum._core import fori_loop, scan

_PANEL = 32  # states removed between two updates of the whole matrix, each one matrix product

# In the reduced matrix, column k holds the chance that each state moved to k when k's turn came.
# `outflows` holds the chance that k then moved elsewhere: zero for a root, and until its turn.


def gth(transition: Float[Array, "n n"]) -> tuple[Float[Array, " n"], Bool[Array, " n"]]:
    """A stationary law, and a mask that marks one state of each closed class."""
    n = len(transition)
    reduced, outflows = (_remove_each if n <= _PANEL else _remove_in_panels)(transition)

    def restore(count: Array, law: Array) -> Array:
        """Put a state back, with the mass that balances its flows.

        The law sums to one at each step, so it cannot overflow if its entries span every exponent.
        """
        state = n - 1 - count
        inflow, outflow = jnp.sum(law * _line(reduced, state, 1)), _line(outflows, state)
        own, is_root = jnp.arange(n) == state, outflow == 0
        shares = _share(jnp.where(own, inflow, outflow), jnp.where(is_root, 1, inflow + outflow))
        return jnp.where(is_root, law, jnp.where(own, 1, law) * shares)

    roots = outflows == 0
    law = fori_loop(0, n, restore, roots.astype(transition.dtype))
    return law / law.sum(), roots


def _remove_each(transition: Float[Array, "n n"]) -> tuple[Array, Array]:
    def remove(state: Array, chain: tuple[Array, Array]) -> tuple[Array, Array]:
        matrix, outflows = chain
        destinations, outflows = _exits(state, _line(matrix, state), outflows)
        return matrix + _line(matrix, state, 1)[:, None] * destinations, outflows

    return fori_loop(0, len(transition), remove, (transition, jnp.zeros_like(transition[0])))


def _remove_in_panels(transition: Float[Array, "n n"]) -> tuple[Array, Array]:
    """`_remove_each`, updating only a panel's own rows and columns until the panel is done."""
    n = len(transition)
    panels = math.ceil(n / _PANEL)
    width = math.ceil(n / panels)

    def remove_panel(number: Array, chain: tuple[Array, Array]) -> tuple[Array, Array]:
        (matrix, outflows), first = chain, number * width

        def in_panel(x: Array) -> Array:
            return jax.lax.dynamic_slice_in_dim(x, first, width)

        def remove(carry: tuple[Array, ...], k: Array) -> tuple[tuple[Array, ...], Array]:
            rows, columns, outflows = carry
            destinations, outflows = _exits(first + k, _line(rows, k), outflows)
            rows += jnp.outer(in_panel(_line(columns, k)), destinations)
            columns += jnp.outer(in_panel(destinations), _line(columns, k))
            return (rows, columns, outflows), destinations

        start = in_panel(matrix), in_panel(matrix.T), outflows
        (_, inflows, outflows), destinations = scan(remove, start, jnp.arange(width))
        return matrix + inflows.T @ destinations, outflows

    padded = jnp.pad(transition, (0, panels * width - n))
    reduced, outflows = fori_loop(0, panels, remove_panel, (padded, jnp.zeros_like(padded[0])))
    return reduced[:n, :n], outflows[:n]


def _exits(state: Int[Array, ""], row: Array, outflows: Array) -> tuple[Array, Array]:
    """Where a state goes if it leaves for one not yet removed, and `outflows` with its own."""
    own = jnp.arange(len(row)) == state
    exits = jnp.where(own | (outflows != 0), 0, row)
    outflow = exits.sum()
    is_root = outflow == 0
    destinations = jnp.where(is_root, 0, _share(exits, jnp.where(is_root, 1, outflow)))
    return destinations, jnp.where(own, outflow, outflows)


def _line(table: Array, index: Int[Array, ""], axis: int = 0) -> Array:
    return jax.lax.dynamic_index_in_dim(table, index, axis, False, allow_negative_indices=False)


@jax.custom_jvp
def _share(part: Array, whole: Array) -> Array:
    return part / whole


@_share.defjvp
def _share_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    # JAX's own derivative of a quotient squares the denominator, which may underflow.
    share = _share(*primals)
    change = tangents[0] - share * tangents[1]
    return share, change * _share(jnp.ones_like(primals[1]), primals[1])
