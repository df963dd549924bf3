"""The parameters that Optax passes to a transformation, seen as one vector."""

import inspect
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float

from jaxnum._core import float_dtype


class Parameters:
    """Converts between the floating arrays of a pytree and a vector of at least float32."""

    def __init__(self, params: Any) -> None:
        arrays, self._fixed = eqx.partition(_with_arrays(params), eqx.is_inexact_array)
        self._flat, self._unravel = ravel_pytree(arrays)
        if not self._flat.size or jnp.iscomplexobj(self._flat):
            raise ValueError(f"params must hold real floating arrays, got {params!r:.60}")
        self.x = self._flat.astype(float_dtype(self._flat))

    def vector(self, gradient: Any) -> Float[Array, " n"]:
        """A pytree like the parameters, as a vector."""
        arrays = eqx.filter(_with_arrays(gradient), eqx.is_inexact_array)
        return ravel_pytree(arrays)[0].astype(self.x.dtype)

    def updates(self, step: Float[Array, " n"]) -> Any:
        """A vector as a pytree like the parameters, with None for what is not a floating array."""
        return self._unravel(step.astype(self._flat.dtype))

    def objective(
        self, value_fn: Callable[..., Any] | None, extra_args: dict[str, Any]
    ) -> Callable[[Array], Array]:
        """`value_fn` on vectors. As in Optax, it gets those extra keywords that it names."""

        def on_vector(x: Array) -> Array:
            if value_fn is None:
                raise TypeError("this optimizer needs the objective: pass update(..., value_fn=fn)")
            named = inspect.signature(value_fn).parameters if extra_args else {}
            takes_all = any(p.kind is p.VAR_KEYWORD for p in named.values())
            keywords = {k: v for k, v in extra_args.items() if takes_all or k in named}
            value = value_fn(eqx.combine(self.updates(x), self._fixed), **keywords)
            return jnp.asarray(value, x.dtype).reshape(())

        return on_vector

    def value(self, given: Any, objective: Callable[[Array], Array]) -> Float[Array, ""]:
        """The objective at the parameters, evaluated only if the caller has not given it."""
        return objective(self.x) if given is None else jnp.asarray(given, self.x.dtype).reshape(())


def _with_arrays(tree: Any) -> Any:
    """Python floats are parameters too, except in an Equinox module, where they are settings."""
    return jax.tree.map(
        lambda node: jnp.asarray(node) if isinstance(node, float) else node,
        tree,
        is_leaf=lambda node: isinstance(node, eqx.Module),
    )
