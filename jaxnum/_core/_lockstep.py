"""A loop whose members, under `vmap`, share one counter and one decision to go on."""

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax.custom_batching import custom_vmap
from jaxtyping import Array, Bool, Int

from jaxnum._core._loop import cond, while_loop

State = TypeVar("State")

# A CPU takes as long to reduce so many flags as to take a simple step. Usually the first decides.
_LONG = 2000


@custom_vmap
def any_member(flag: Bool[Array, ""]) -> Bool[Array, ""]:
    """The flag; under `vmap`, one flag for the whole batch that says whether any member has it."""
    return flag


@any_member.def_vmap
def _(size: int, _batched: list[bool], flags: Array) -> tuple[Array, bool]:
    if size < _LONG:
        return any_member(jnp.any(flags)), False
    return any_member(jax.lax.platform_dependent(flags, cpu=_first_or_any, default=jnp.any)), False


def _first_or_any(flags: Bool[Array, " members"]) -> Bool[Array, ""]:
    return cond(flags[0], lambda: jnp.asarray(True), lambda: jnp.any(flags))


def lockstep(
    step: Callable[[Int[Array, ""], State], State],
    state: State,
    running: Callable[[State], Bool[Array, ""]],
    max_steps: int | Int[Array, ""],
) -> State:
    """Apply `step(count, state)` while any member of a batch is running, at most `max_steps` times.

    Under `vmap`, `iterate` copies the whole state at every step to hold finished members still.
    Here `step` must leave their results alone itself, which is cheaper where it selects anyway.
    """
    return while_loop(
        lambda carry: any_member(running(carry[1])) & (carry[0] < max_steps),
        lambda carry: (carry[0] + 1, step(*carry)),
        (jnp.int32(0), state),
    )[1]
