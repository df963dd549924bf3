"""The loops under every solver and recurrence. Unlike JAX's own, they work in `shard_map`."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Int

from jaxnum._core._sharding import varying_like

State = TypeVar("State")
T = TypeVar("T")


def iterate(
    step: Callable[[State], State],
    state: State,
    done: Callable[[State], Bool[Array, ""]],
    max_steps: int | Int[Array, ""],
) -> tuple[State, Int[Array, ""]]:
    """Apply `step` until `done` or `max_steps`; return the last state and the steps taken.

    The loop has no reverse derivative, so run it inside `implicit`.
    """
    return while_loop(
        lambda carry: ~done(carry[0]) & (carry[1] < max_steps),
        lambda carry: (step(carry[0]), carry[1] + 1),
        (state, jnp.zeros((), jnp.int32)),
    )


def select(condition: Bool[Array, ""], if_true: State, if_false: State) -> State:
    """`jnp.where` on whole pytrees."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), if_true, if_false)


def while_loop(
    running: Callable[[State], Bool[Array, ""]], step: Callable[[State], State], state: State
) -> State:
    """`jax.lax.while_loop`, also inside `shard_map`."""
    mark = varying_like(lambda: (state, running(state), step(state)))
    return jax.lax.while_loop(running, lambda state: mark(step(state)), mark(state))


def fori_loop(start: Any, stop: Any, step: Callable[[Any, State], State], state: State) -> State:
    """`jax.lax.fori_loop`, also inside `shard_map`."""
    mark = varying_like(lambda: (state, stop, step(jnp.asarray(start), state)))
    return jax.lax.fori_loop(start, stop, lambda i, state: mark(step(i, state)), mark(state))


def scan(
    step: Callable[[State, Any], tuple[State, T]], state: State, xs: Any = None, **options: Any
) -> tuple[State, T]:
    """`jax.lax.scan`, also inside `shard_map`."""

    def one_step() -> Any:
        return state, step(state, jax.tree.map(lambda x: jnp.zeros_like(x, shape=x.shape[1:]), xs))

    mark = varying_like(one_step)

    def marked_step(state: State, x: Any) -> tuple[State, T]:
        state, y = step(state, x)
        return mark(state), y

    return jax.lax.scan(marked_step, mark(state), xs, **options)


def cond(flag: Any, if_true: Callable[..., T], if_false: Callable[..., T], *operands: Any) -> T:
    """`jax.lax.cond`, also inside `shard_map`, where the two results must vary alike."""
    mark = varying_like(lambda: (flag, if_true(*operands), if_false(*operands)))
    return jax.lax.cond(
        flag, lambda *xs: mark(if_true(*xs)), lambda *xs: mark(if_false(*xs)), *operands
    )
