"""The derivative of a steady state's response, by the fake-news algorithm.

News at date 0 of a change at date s moves today's choices, and through them tomorrow's
distribution. If the news is then taken back, what remains at each later date is one product of that
move with an expected outcome. The Jacobian sums these effects along its diagonals (Auclert,
Bardóczy, Rognlie and Straub, 2021).
"""

import dataclasses
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PyTree

from jaxnum._core import (
    callback_kernel,
    check_elements,
    nan_unless,
    ravel,
    scan,
    unravel,
    varying_like,
)
from jaxnum.dynamic._choice import Choice
from jaxnum.dynamic._inputs import Inputs
from jaxnum.dynamic._period import advance, aggregate, anticipate, choose, expectation, move_of
from jaxnum.dynamic._shocks import shocks_at

if TYPE_CHECKING:
    from jaxnum.dynamic._results import SteadyState


def steady_values(steady: "SteadyState", names: Iterable[str]) -> Inputs:
    """These inputs, with a floating array for each number."""
    inputs, dtype = steady.inputs, steady.distribution.dtype
    if strangers := [name for name in names if name not in inputs]:
        raise ValueError(
            f"{strangers[0]!r} is not an input of this steady state, whose inputs are "
            f"{sorted(inputs)}"
        )
    numbers = eqx.filter({name: inputs[name] for name in names}, eqx.is_array_like)
    return jax.tree.map(lambda x: jnp.asarray(x, dtype), numbers)


@callback_kernel
def jacobians(
    steady: "SteadyState", names: tuple[str, ...], horizon: int
) -> dict[str, dict[str, PyTree]]:
    """`[outcome][name]`, by date of the effect, date of the cause and entry of the input."""
    levels = steady_values(steady, names)
    blocks = stacked_jacobians(steady, levels, expected_outcomes(steady, horizon), horizon)
    by_name = jax.vmap(jax.vmap(lambda entries: unravel(levels, entries)))
    return nan_unless(steady.converged, {name: by_name(block) for name, block in blocks.items()})


def expected_outcomes(steady: "SteadyState", horizon: int) -> dict[str, Float[Array, "t states"]]:
    """The mean of each outcome t dates ahead from each state today, less its steady mean."""
    problem, choice, distribution = steady.problem, steady._choice, steady.distribution
    _, factors = shocks_at(problem.chain, steady.inputs, distribution.dtype)
    move = move_of(problem.grid, choice)

    def later(values: Array, _: None) -> tuple[Array, Array]:
        return anticipate(move, factors, steady.newborn, values), values.ravel()

    def path(name: str) -> Array:
        today = jax.grad(lambda shares: aggregate(choice, shares)[name])(distribution)
        return scan(later, today - steady.aggregates[name], length=horizon)[1]

    # A loop for each outcome, so that one which nobody reads is never computed.
    return {name: path(name) for name in choice.outcomes}


def stacked_jacobians(
    steady: "SteadyState", levels: Inputs, expected: dict[str, Array], horizon: int
) -> dict[str, Float[Array, "t t entry"]]:
    """Each outcome's Jacobian in each entry of the flattened `levels`."""
    entries = sum(leaf.size for leaf in jax.tree.leaves(levels))
    cause = f"a Jacobian in {entries} numbers at horizon={horizon}"
    check_elements(cause, entries, horizon, max(horizon, steady.distribution.size))
    today, tomorrow = _news(steady, levels, horizon)
    drawn = _first_draw(steady, levels) if callable(steady.problem.chain) else None

    def jacobian(today: Array, expected: Array) -> Array:
        later = expected @ tomorrow.reshape(horizon * entries, -1).T
        news = jnp.concatenate([today[None], later.reshape(horizon, horizon, entries)[:-1]])
        return _sum_diagonals(news if drawn is None else news.at[:, 0].add(expected @ drawn.T))

    return jax.tree.map(jacobian, today, expected)


def _news(
    steady: "SteadyState", levels: Inputs, horizon: int
) -> tuple[dict[str, Float[Array, "s entry"]], Float[Array, "s entry states"]]:
    """What news of a change s dates ahead does to today's outcomes and tomorrow's distribution."""
    problem, distribution = steady.problem, steady.distribution
    _, factors = shocks_at(problem.chain, steady.inputs, distribution.dtype)

    def decide(expected: PyTree, inputs: Inputs) -> tuple[PyTree, Choice]:
        shocks, arrival = shocks_at(problem.chain, inputs, distribution.dtype)
        choice, _ = choose(problem._as_step(), expected, problem.grid, shocks, inputs)
        return expectation(arrival, choice.value), dataclasses.replace(choice, value=None)

    def act(choice: Choice) -> tuple[dict[str, Array], Array]:
        moved = advance(move_of(problem.grid, choice), factors, steady.newborn, distribution)
        return aggregate(choice, distribution), moved.ravel()

    expected = expectation(factors, steady.value)
    first = _slopes(lambda inputs: decide(expected, inputs), steady, levels)
    (_, choice), earlier = jax.linearize(lambda value: decide(value, steady.inputs), expected)
    _, effects = jax.linearize(act, choice)

    @jax.vmap
    def one_date_earlier(change: tuple[PyTree, Choice]) -> tuple[Any, Any]:
        return earlier(change[0]), effects(change[1])

    return scan(jax.checkpoint(lambda change, _: one_date_earlier(change)), first, length=horizon)[
        1
    ]


def _first_draw(steady: "SteadyState", levels: Inputs) -> Float[Array, "entry states"]:
    """What a change in today's chain does to today's distribution."""
    return _slopes(lambda inputs: first_distribution(steady, inputs).ravel(), steady, levels)


def first_distribution(steady: "SteadyState", inputs: Inputs) -> Array:
    """The steady population, once the chain of these inputs has drawn its shocks."""
    problem, distribution = steady.problem, steady.distribution
    _, arrival = shocks_at(problem.chain, inputs, distribution.dtype)
    return advance(move_of(problem.grid, steady._choice), arrival, steady.newborn, distribution)


def _slopes(fn: Callable[[Inputs], PyTree], steady: "SteadyState", levels: Inputs) -> PyTree:
    """The derivative of fn(inputs) in each entry of `levels`, along a leading axis."""

    def moved(entries: Array) -> PyTree:
        others = {name: steady.inputs[name] for name in levels}
        return fn(steady.inputs | eqx.combine(unravel(levels, entries), others))

    point = jnp.asarray(ravel(levels))
    directions = varying_like(lambda: point)(jnp.eye(len(point), dtype=point.dtype))
    return jax.vmap(lambda direction: jax.jvp(moved, (point,), (direction,))[1])(directions)


def _sum_diagonals(news: Float[Array, "t s entry"]) -> Float[Array, "t s entry"]:
    def add(above: Array, row: Array) -> tuple[Array, Array]:
        row = row + jnp.pad(above[:-1], ((1, 0), (0, 0)))
        return row, row

    return scan(add, jnp.zeros_like(news[0]), news)[1]
