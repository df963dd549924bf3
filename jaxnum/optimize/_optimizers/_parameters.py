"""What Optax passes to a transformation, seen as vectors: the parameters and the objective."""

import dataclasses
import inspect
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Float

from jaxnum._core import float_dtype, ravel, unravel
from jaxnum.optimize._bounds import Box
from jaxnum.optimize._optimizers._descent import Point, held_unknowns


@dataclasses.dataclass(eq=False)
class Objective:
    """The `value_fn` that `minimize` passes, which never evaluates outside the bounds.

    Every wrapper hands it on, so it also tells our optimizers what Optax has no argument for.
    """

    fn: Callable[[Array], Array]
    params: Callable[[Array], Any]  # makes of a vector the pytree of parameters
    point: Point
    box: Box | None
    max_steps: Array | None  # that annealing may take

    def __call__(self, params: Any) -> Float[Array, ""]:
        here, box = self.point.x, self.box
        params = jax.tree.map(
            lambda new, old: old if _is_masked(new) else new,
            params,
            self.params(here),
            is_leaf=_is_masked,
        )
        x = jnp.asarray(ravel(params), here.dtype)
        if box is not None:
            # Not `clip`, whose slope on a bound is a half.
            outside = (x < box.lower) | (x > box.upper) | jnp.isnan(x)
            clipped = jax.lax.stop_gradient(box.clip(jnp.where(jnp.isnan(x), here, x)))
            x = jnp.where(held_unknowns(self.point, box), here, jnp.where(outside, clipped, x))
        return self.fn(x)


class Parameters:
    """Converts between the floating arrays of a pytree and a vector of at least float32."""

    def __init__(self, params: Any) -> None:
        self._arrays, self._fixed = eqx.partition(_with_arrays(params), eqx.is_inexact_array)
        flat = ravel(self._arrays)
        if not flat.size or jnp.iscomplexobj(flat):
            raise ValueError(f"params must hold real floating arrays, got {params!r:.60}")
        self.x = jnp.asarray(flat, float_dtype(flat))
        self.masked = any(map(_is_masked, jax.tree.leaves(params, is_leaf=_is_masked)))

    def vector(self, tree: Any) -> Float[Array, " n"]:
        """A pytree like the parameters as a vector, without what a mask hides of them."""
        if self.masked:
            tree = jax.tree.map(
                lambda own, part: None if _is_masked(own) else part,
                self._arrays,
                tree,
                is_leaf=lambda node: node is None or _is_masked(node),
            )
        arrays = eqx.filter(_with_arrays(tree), eqx.is_inexact_array)
        return jnp.asarray(ravel(arrays), self.x.dtype)

    def updates(self, step: Float[Array, " n"]) -> Any:
        """A vector as a pytree like the parameters, with None for what is not a floating array."""
        parts = unravel(self._arrays, step)
        return jax.tree.map(lambda part, own: part.astype(own.dtype), parts, self._arrays)

    def box(self, value_fn: Any) -> Box | None:
        """The bounds, if `minimize` has any."""
        if not isinstance(value_fn, Objective) or value_fn.box is None:
            return None
        return Box(*(self.vector(value_fn.params(side)) for side in value_fn.box))

    def objective(
        self, value_fn: Callable[..., Any] | None, extra_args: dict[str, Any]
    ) -> Callable[[Array], Array]:
        """`value_fn` on vectors. As in Optax, it gets those extra keywords that it names."""

        def on_vector(x: Array) -> Array:
            if value_fn is None:
                raise TypeError(
                    "this optimizer needs the objective: pass update(..., value_fn=fn). A wrapper "
                    "must hand that on, as optax.chain does, or the optimizer needs a fixed step"
                )
            named = inspect.signature(value_fn).parameters if extra_args else {}
            takes_all = any(p.kind is p.VAR_KEYWORD for p in named.values())
            keywords = {k: v for k, v in extra_args.items() if takes_all or k in named}
            try:
                value = value_fn(eqx.combine(self.updates(x), self._fixed), **keywords)
            except (TypeError, ValueError, AttributeError, IndexError) as error:
                if self.masked and not isinstance(value_fn, Objective):
                    raise ValueError(_MASKED) from error
                raise
            return jnp.asarray(value, x.dtype).reshape(())

        return on_vector

    def value(self, given: Any, objective: Callable[[Array], Array]) -> Float[Array, ""]:
        """The objective at the parameters, evaluated only if the caller has not given it."""
        return objective(self.x) if given is None else jnp.asarray(given, self.x.dtype).reshape(())


_MASKED = (
    "this optimizer evaluates value_fn, but optax.masked and multi_transform hide the other "
    "parameters from it. Use minimize, which supplies them, or a value_fn that fills in each "
    "optax.MaskedNode itself, or a method other than newton with a fixed step"
)


def _is_masked(node: Any) -> bool:
    return isinstance(node, optax.MaskedNode)


def _with_arrays(tree: Any) -> Any:
    """Python floats are parameters too, except in an Equinox module, where they are settings."""
    return jax.tree.map(
        lambda node: jnp.asarray(node) if isinstance(node, float) else node,
        tree,
        is_leaf=lambda node: isinstance(node, eqx.Module),
    )
