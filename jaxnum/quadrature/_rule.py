"""The result of every method in the package, and the checks on its size and shape."""

from collections.abc import Callable, Iterator
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxnum._core import (
    ArrayLike,
    Result,
    aligned,
    as_float,
    as_floats,
    check_elements,
    check_size,
    is_traced,
    kernel,
)


def _as_array(value: Any) -> Any:
    """Lists and Series as arrays. Anything else may be a placeholder, like `vmap`'s in_axes."""
    listed = isinstance(value, list | tuple | range) or hasattr(value, "__array__")
    if eqx.is_array(value) or not listed:
        return value
    return jnp.asarray(as_float("nodes and weights", value))


class Rule(Result):
    """Nodes xᵢ and weights wᵢ, such that Σ wᵢ f(xᵢ) stands in for an integral of f.

    A rule is a pytree, and unpacks as `x, w = rule`.

    Attributes:
        nodes: Shape (n,) in one dimension and (n, d) in several.
        weights: Shape (n,).

    Examples:
        >>> die = Rule([1, 2, 3, 4, 5, 6], [1 / 6] * 6)
        >>> round(float(die.integrate(lambda x: x)), 3)
        3.5
    """

    nodes: Float[Array, "n *d"]
    weights: Float[Array, " n"]

    def __init__(self, nodes: ArrayLike, weights: ArrayLike) -> None:
        self.nodes, self.weights = map(_as_array, aligned("i,i", nodes=nodes, weights=weights))

    def __check_init__(self) -> None:
        nodes, weights = self.nodes, self.weights
        arrays = eqx.is_array(nodes) and eqx.is_array(weights)
        if arrays and nodes.shape[: weights.ndim] != weights.shape:
            raise ValueError(
                f"weights must have one entry for each node, got shape {weights.shape} for nodes "
                f"of shape {nodes.shape}"
            )

    def __iter__(self) -> Iterator[Array]:
        return iter((self.nodes, self.weights))

    def integrate(self, f: Callable[..., Any], *args: Any) -> Any:
        """Σ wᵢ f(xᵢ, *args), where f takes one node and returns any pytree of arrays.

        A NaN at any node makes the sum NaN, even where the weight is zero.
        """
        nodes, weights = unpack("rule", self)
        return _weighted_sum(weights, jax.vmap(lambda x: f(x, *args))(jnp.asarray(nodes)))


@kernel()
def _weighted_sum(weights: Float[Array, " n"], values: Any) -> Any:
    # A reduction adds in a tree, so it keeps digits that a long dot product loses in float32.
    return jax.tree.map(lambda v: jnp.sum(jax.vmap(jnp.multiply)(weights, v), axis=0), values)


def check_points(n: int, minimum: int = 1) -> int:
    """The number of points of a rule that needs memory in proportion to it."""
    n = check_size("n", n, minimum)
    check_elements(f"n={n}", n)
    return n


def check_order(n: int) -> int:
    """The number of nodes of a rule that runs a recurrence of n terms at each of them."""
    n = check_size("n", n)
    check_elements(f"n={n}", n, n)
    return n


def unpack(name: str, rule: Rule) -> tuple[Array, Array]:
    """The nodes and weights of one rule, which a user may have built, as floating arrays."""
    if not isinstance(rule, Rule):
        raise ValueError(f"{name} must be a Rule(nodes, weights), got {rule!r:.60}")
    nodes, weights = as_floats(nodes=rule.nodes, weights=rule.weights)
    if weights.ndim != 1 or nodes.ndim not in (1, 2) or len(nodes) != len(weights):
        raise ValueError(
            f"{name} must have nodes of shape (n,) or (n, d) and weights of shape (n,), got "
            f"{nodes.shape} and {weights.shape}; use jax.vmap for a batch of rules"
        )
    return nodes, weights


def failed(rule: Rule) -> bool:
    """Whether a kernel marked its rule as NaN, and Python can see that in order to say why."""
    return not is_traced(rule.weights) and bool(np.isnan(np.asarray(rule.weights)[0]))
