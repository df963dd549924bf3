"""The search for a transition: rounds of Broyden's method, each from a new Jacobian.

The first Jacobian is that of the steady state, and for a moderate shock it is the only one. A later
one differentiates the equations where the search has got to, though households still answer
through their Jacobians at the steady state.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxnum._core import RUNNING, Status, iterate, nan_unless, select
from jaxnum.sequence._broyden import Point, Vector, broyden
from jaxnum.sequence._diagnosis import Diagnosis, steady_tolerance
from jaxnum.sequence._equations import Equations, Paths, System, evaluate, expand, flat, stack
from jaxnum.sequence._households import watched

_PATIENCE = 10  # evaluations in the first round. Later ones last longer, to learn about households
_FADED = 0.01  # the share of a residual that, left at the last date, shows a wrong steady state


class Found(NamedTuple):
    """Where the search stands.

    Attributes:
        x: The unknowns, in the order of their names.
        residuals: At x, or NaN if the equations have not yet been finite.
        outputs: At x.
        system: The latest Jacobian.
        diagnosis: Of the steady state.
        rounds: The number of Jacobians taken.
        steps: The number of evaluations.
        status: Why the last round ended.
    """

    x: Float[Array, "unknown t"]
    residuals: Float[Array, "equation t"]
    outputs: Paths
    system: System
    diagnosis: Diagnosis
    rounds: Int[Array, ""]
    steps: Int[Array, ""]
    status: Int[Array, ""]


def search(
    equations: Equations,
    steady: dict[str, Array],
    shocks: Paths,
    guess: Paths,
    args: tuple,
    tol: Array,
    max_steps: Array,
) -> Found:
    """Solve the equations, from the guess if there is one and else from the linear solution."""
    horizon, dtype = len(next(iter(shocks.values()))), tol.dtype
    names, resting = sorted(steady.keys() - shocks), flat(steady, horizon)

    @jax.jit  # so that it is traced once
    def look(x: Array, first: Bool[Array, ""]) -> Found:
        """The Jacobian at x, or at first at the steady state, and a guess at the residuals."""
        at = select(first, resting, dict(zip(names, x, strict=True)) | shocks)
        model = expand(equations, steady, shocks, at, args)
        impact = model.derivative({name: shocks[name] - at[name] for name in shocks})[0]
        estimate, zero = model.diagnosis.residuals + impact, jnp.int32(0)
        return Found(x, estimate, model.outputs, model.system, model.diagnosis, zero, zero, zero)

    def advance(old: Found) -> Found:
        first, started = old.rounds == 0, old.steps > 0
        new = look(old.x, first)
        diagnosis = select(first, new.diagnosis, old.diagnosis)
        system = select(first | new.diagnosis.usable, new.system, old.system)

        def trial(scaled: Vector, strict: Array) -> Point:
            x = old.x + system.unscaled(scaled, horizon)
            residuals, outputs = evaluate(equations, x, names, shocks, watched(args, strict))
            return point(scaled, residuals, outputs)

        def point(scaled: Vector, residuals: Array, outputs: Paths) -> Point:
            largest = jnp.abs(residuals / system.residual_units[:, None]).max(initial=0)
            return Point(scaled, system.error(residuals), largest, (residuals, outputs))

        aim = jnp.where(started, old.residuals, new.residuals)
        start = point(jnp.zeros(old.x.size, dtype), aim, old.outputs)
        start = start._replace(
            residual=nan_unless(started, start.residual), kept=(old.residuals, old.outputs)
        )
        # A guess replaces the first round, of which only the diagnosis remains.
        valid = is_valid(diagnosis, tol)
        budget = jnp.where(valid & ~(first & bool(guess)), max_steps - old.steps, 0)
        last, status, steps = broyden(trial, start, tol, budget, _PATIENCE + old.steps // 2)
        x = old.x + system.unscaled(last.x, horizon)
        status = jnp.where(valid, status, jnp.int32(Status.NOT_FINITE))
        (residuals, outputs), rounds = last.kept, old.rounds + 1
        return Found(x, residuals, outputs, system, diagnosis, rounds, old.steps + steps, status)

    x = stack({name: (resting | guess)[name] for name in names}, horizon, dtype=dtype)
    shapes = jax.eval_shape(look, x, jnp.array(True))
    blank = nan_unless(False, jax.tree.map(jnp.zeros_like, shapes))
    start = blank._replace(x=x, status=jnp.int32(RUNNING))
    return iterate(advance, start, lambda found: found.status != RUNNING, max_steps + 1)[0]


def unsolved_at_the_end(diagnosis: Diagnosis, tol: Array) -> Bool[Array, "equation t"]:
    """An economy that starts away from the steady state has residuals too, but those fade."""
    unsolved = diagnosis.unsolved(jnp.maximum(tol, steady_tolerance(tol.dtype)))
    sizes = jnp.abs(diagnosis.residuals)
    faded = sizes[:, -1] <= _FADED * jnp.nanmax(sizes, 1)
    return unsolved & (unsolved[:, -1] & ~faded)[:, None]


def is_valid(diagnosis: Diagnosis, tol: Array) -> Bool[Array, ""]:
    """Whether the steady state solves the equations, none of which is redundant."""
    return ~unsolved_at_the_end(diagnosis, tol).any() & ~diagnosis.singular & ~jnp.isnan(tol)
