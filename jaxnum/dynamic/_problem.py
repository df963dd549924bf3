"""A dynamic model: a step, a grid and a chain."""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from jaxnum._core import (
    ArrayLike,
    Result,
    ScalarLike,
    Status,
    as_float,
    as_scalars,
    astype,
    callback_kernel,
    check_elements,
    check_size,
    differentiable_if,
    float_dtype,
    is_traced,
    require_nonnegative,
    require_positive,
    require_probabilities,
    warn_if_unconverged,
)
from jaxnum.discretize import LifeCycle
from jaxnum.dynamic._choice import Choice
from jaxnum.dynamic._distribution import stationary_distribution
from jaxnum.dynamic._grid import Grid, checked_grid, shape_of
from jaxnum.dynamic._inputs import (
    Frozen,
    Inputs,
    as_arrays,
    as_inputs,
    as_paths,
    length_of,
    on_date,
)
from jaxnum.dynamic._passes import status_of, there_and_back
from jaxnum.dynamic._period import aggregate, mass_outside, move_of
from jaxnum.dynamic._results import Life, Solution, SteadyState
from jaxnum.dynamic._shocks import calendar_of, chain_at, check_chain, shocks_at
from jaxnum.dynamic._step import Step, UserStep, check_callable, zeros
from jaxnum.dynamic._values import first_status, solve_value

TOLERANCE = 1e-12  # errors in aggregates are some thousand times the change over one period
MAX_STEPS = 2000  # a usual model takes 10 to 50, and one that needs plain steps some hundred
MAX_OUTSIDE_MASS = 1e-6  # a tail of wealth that is cut off there holds about 1e-4 of all wealth


class Problem(Result):
    """An agent's problem, which can be solved with no horizon or over a life cycle.

    Args:
        step: `step(expected, grid, shocks, inputs)` returns today's `Choice`, given the expected
            value of tomorrow, which is not discounted. `euler` and `bellman` build one.
        grid: The increasing points of the endogenous state, or a tuple of them for several.
        chain: The exogenous shock: a `MarkovChain`, a function of the inputs that returns one, the
            result of `discretize.life_cycle`, or None for one shock of zero.

    Examples:
        >>> import jax.numpy as jnp
        >>> from jaxnum import discretize, dynamic
        >>> def cash(assets, z, p):
        ...     return (1 + p["r"]) * assets + jnp.exp(z)
        >>> saver = Problem(
        ...     dynamic.euler(cash, discount=0.95, gamma=2.0),
        ...     grid=60 * jnp.linspace(0, 1, 40) ** 2,
        ...     chain=discretize.rouwenhorst(3, 0.9, 0.2),
        ... )
        >>> round(float(saver.steady_state({"r": 0.02}).aggregates["savings"]), 2)
        2.71
    """

    step: Callable[..., Choice]
    grid: Grid
    chain: Any

    def __init__(self, step: Callable[..., Choice], *, grid: Any, chain: Any) -> None:
        check_callable(step=step)
        check_chain(chain)
        self.step = step
        self.grid = checked_grid(grid, float_dtype(grid, chain))
        self.chain = chain
        check_elements(f"a grid of shape {shape_of(self.grid)}", *shape_of(self.grid))

    def solve(
        self,
        inputs: Inputs,
        *,
        guess: PyTree | None = None,
        tol: ScalarLike = TOLERANCE,
        max_steps: int = MAX_STEPS,
    ) -> Solution:
        """The choices of an agent with no horizon.

        Args:
            inputs: Parameters and prices, by name. Each may be any pytree.
            guess: A value to start from. By default it is zero in every state, or `euler`'s own.
            tol: The relative change that one more step may make to the value in any state.
                Rounding may set a higher floor.
            max_steps: The most steps to take.
        """
        inputs = self._checked(inputs)
        settings = _settings(float_dtype(self, inputs), tol, max_steps)
        solution = _solve(self, inputs, as_arrays(guess), settings)
        self._report("Problem.solve", solution, inputs)
        return solution

    def steady_state(
        self,
        inputs: Inputs,
        *,
        guess: PyTree | None = None,
        newborn: ArrayLike | None = None,
        initial: ArrayLike | None = None,
        tol: ScalarLike = TOLERANCE,
        max_steps: int = MAX_STEPS,
        max_outside_mass: ScalarLike = MAX_OUTSIDE_MASS,
    ) -> SteadyState:
        """The choices with no horizon, and the stationary distribution of many such agents.

        Args:
            inputs: As in `solve`.
            guess: As in `solve`.
            newborn: The distribution of those who replace the dead, with shape `(shocks, *grid)`.
            initial: A distribution to start from, with that shape. It fixes the shares of agents
                who never mix, such as permanent types.
            tol: As in `solve`. It bounds the change in the distribution too.
            max_steps: The most steps for the value, and the most rounds for the distribution.
            max_outside_mass: The largest share of agents that may leave the grid in a period.
        """
        inputs = self._checked(inputs)
        dtype = float_dtype(self, inputs)
        settings = _settings(dtype, tol, max_steps, max_outside_mass)
        newborn, initial = _distribution("newborn", newborn), _distribution("initial", initial)
        steady = _steady_state(self, inputs, as_arrays(guess), newborn, initial, settings)
        self._report("Problem.steady_state", steady, inputs)
        return steady

    def life_cycle(
        self,
        inputs: Inputs,
        paths: Inputs,
        *,
        initial: ArrayLike,
        terminal: PyTree | None = None,
        max_outside_mass: ScalarLike = MAX_OUTSIDE_MASS,
    ) -> Life:
        """The choices at each age of a finite life, and the distribution of a cohort.

        An age's discount factor and survival apply between that age and the next.

        Args:
            inputs: Parameters and prices that hold at every age.
            paths: Inputs with a leading axis of ages, which add to `inputs` or replace them.
            initial: The distribution at the first age, with shape `(shocks, *grid)`.
            terminal: The value after the last age. By default it is zero, and for `euler` and
                `bellman` everyone dies then.
            max_outside_mass: The largest share of the living that may leave the grid at any age.
        """
        inputs, paths = as_inputs("inputs", inputs), as_paths(paths)
        self._as_step().check(inputs | paths, forever=False)
        settings = _settings(float_dtype(self, inputs, paths), max_outside_mass=max_outside_mass)
        if (first := _distribution("initial", initial)) is None:
            raise ValueError("initial must be the distribution at the first age, got None")
        life = _life_cycle(self, inputs, paths, first, as_arrays(terminal), settings)
        warn_if_unconverged("Problem.life_cycle", life)
        return life

    def _checked(self, inputs: Inputs) -> Inputs:
        inputs = as_inputs("inputs", inputs)
        self._as_step().check(inputs, forever=True)
        return inputs

    def _report(self, method: str, result: Solution | SteadyState, inputs: Inputs) -> None:
        if not is_traced(result, inputs) and int(result.status) == Status.NOT_FINITE:
            chain_at(self.chain, inputs, float_dtype(self, inputs))  # raises for a bad parameter
        warn_if_unconverged(method, result)

    def _as_step(self) -> Step:
        return self.step if isinstance(self.step, Step) else UserStep(self.step)


class _Settings(NamedTuple):
    tol: Array  # its dtype is that of the whole computation
    max_steps: int
    max_outside_mass: Array


def _settings(
    dtype: np.dtype,
    tol: ScalarLike = TOLERANCE,
    max_steps: int = MAX_STEPS,
    max_outside_mass: ScalarLike = MAX_OUTSIDE_MASS,
) -> _Settings:
    tol, most = as_scalars(dtype, tol=tol, max_outside_mass=max_outside_mass)
    return _Settings(
        require_positive("tol", tol),
        check_size("max_steps", max_steps),
        require_nonnegative("max_outside_mass", most),
    )


def _distribution(name: str, given: ArrayLike | None) -> Array | None:
    """Shares that sum to one. `_fitted` checks their shape, once the chain's size is known."""
    if given is None:
        return None
    given = as_float(name, given)
    if not is_traced(given):
        require_probabilities(name, np.asarray(given).ravel())  # pyright: ignore[reportArgumentType]
    return given


def _fitted(name: str, distribution: Array | None, like: Array) -> Any:
    if distribution is None:
        return None
    if distribution.shape != like.shape:
        raise ValueError(
            f"{name} must have shape {like.shape}, which is (shocks, *grid), "
            f"got shape {distribution.shape}"
        )
    shares = require_probabilities(name, distribution.ravel()).astype(like.dtype)
    return (shares / shares.sum()).reshape(like.shape)


def _value(name: str, value: PyTree | None, like: Array) -> PyTree | None:
    """A guess or a terminal value, in which one number stands for that number in every state."""

    def checked(leaf: Any) -> Array:
        leaf = jnp.asarray(as_float(name, leaf, like.dtype))
        if leaf.ndim and len(leaf) != len(like):
            raise ValueError(
                f"{name} must have a first axis of {len(like)} shocks, as in shape {like.shape}, "
                f"got shape {leaf.shape}"
            )
        return leaf if leaf.ndim else like + leaf

    return jax.tree.map(checked, value)


def _stationary_choice(
    problem: Problem, inputs: Inputs, guess: PyTree | None, settings: _Settings
) -> tuple[Choice, Array, Array, tuple, Array]:
    shocks, factors = shocks_at(problem.chain, inputs, settings.tol.dtype)
    like = zeros(problem.grid, shocks)
    check_elements(f"a model with {like.shape} states", *like.shape)
    model = problem._as_step(), problem.grid, shocks, factors, inputs
    return *solve_value(*model, _value("guess", guess, like), *settings[:2]), factors, like


def _result(choice: Choice, status: Array, steps: Array, given: tuple, **values: Any) -> Any:
    """The fields of a result, with NaN derivatives unless it converged."""
    converged = status == Status.CONVERGED
    values = differentiable_if(converged, vars(choice) | values)
    return values | {
        "converged": converged,
        "status": status,
        "steps": steps,
        "_given": Frozen(given),
    }


@callback_kernel
def _solve(problem: Problem, inputs: Inputs, guess: PyTree, settings: _Settings) -> Solution:
    problem, inputs = astype((problem, inputs), settings.tol.dtype)
    choice, status, steps, _, _ = _stationary_choice(problem, inputs, guess, settings)
    return Solution(**_result(choice, status, steps, (problem, inputs)))


@callback_kernel
def _steady_state(
    problem: Problem,
    inputs: Inputs,
    guess: PyTree | None,
    newborn: Array | None,
    initial: Array | None,
    settings: _Settings,
) -> SteadyState:
    problem, inputs = astype((problem, inputs), settings.tol.dtype)
    choice, status, steps, factors, like = _stationary_choice(problem, inputs, guess, settings)
    if choice.survival is not None and newborn is None:
        raise ValueError(
            "agents die, so a steady state needs `newborn`, the distribution of those who replace "
            f"them, with shape {like.shape}"
        )
    newborn, initial = _fitted("newborn", newborn, like), _fitted("initial", initial, like)
    move = move_of(problem.grid, choice)
    distribution, unique, rounds = stationary_distribution(
        move, factors, newborn, initial, like.shape, *settings[:2]
    )
    bottom, top = mass_outside(problem.grid, choice, distribution)
    aggregates = aggregate(choice, distribution)
    unsettled = jnp.isnan(top)
    status = first_status(
        # Extrapolated below the grid, a marginal value may never settle.
        ((status == Status.MAX_STEPS) & (bottom > settings.max_outside_mass), Status.OUT_OF_DOMAIN),
        (status != Status.CONVERGED, status),
        (unsettled & (rounds <= 1), Status.NOT_FINITE),
        (unsettled & (rounds >= settings.max_steps), Status.MAX_STEPS),
        (unsettled, Status.STALLED),
        (~unique, Status.NOT_UNIQUE),
        (~(bottom + top <= settings.max_outside_mass), Status.OUT_OF_DOMAIN),
        (jnp.isnan(sum(aggregates.values())), Status.NOT_FINITE),
    )
    population = {"distribution": distribution, "aggregates": aggregates, "newborn": newborn}
    given = problem, inputs, settings.max_outside_mass
    edges = {"top_mass": top, "bottom_mass": bottom}
    return SteadyState(**_result(choice, status, steps + rounds, given, **population, **edges))


@callback_kernel
def _life_cycle(
    problem: Problem,
    inputs: Inputs,
    paths: Inputs,
    initial: Array,
    terminal: PyTree | None,
    settings: _Settings,
) -> Life:
    dtype = settings.tol.dtype
    problem, inputs, paths = given = astype((problem, inputs, paths), dtype)
    ages = length_of(paths, "ages") if jax.tree.leaves(paths) else None
    chain = eqx.filter_eval_shape(chain_at, problem.chain, on_date(inputs, paths, 0), dtype)
    ages = length_of(paths, "ages", chain.states.shape[0] if isinstance(chain, LifeCycle) else ages)
    calendar = calendar_of(problem.chain, inputs, paths, ages, dtype)
    like = zeros(problem.grid, calendar.at(0)[0])
    check_elements(f"{ages} ages of {like.shape} states", ages, *like.shape)
    history = there_and_back(
        problem._as_step(),
        problem.grid,
        inputs,
        paths,
        calendar,
        like if terminal is None else _value("terminal", terminal, like),
        _fitted("initial", initial, like),
        all_die=terminal is None,
        through_infinities=True,
    )
    alive = history.distribution.reshape(ages, -1).sum(1)

    def among_the_living(sums: Array) -> Array:
        return (sums.T / jnp.where(alive == 0, 1, alive)).T

    # With no terminal value, where the last choice would lead does not matter.
    leads_on = jnp.arange(ages) < ages - (terminal is None)
    history = history._replace(
        top_mass=among_the_living(history.top_mass * leads_on),
        bottom_mass=among_the_living(history.bottom_mass * leads_on),
        infeasible_mass=among_the_living(history.infeasible_mass),
    )
    fields = _result(
        history.choices,
        status_of(history, settings.max_outside_mass),
        jnp.int32(ages),
        given,
        distribution=among_the_living(history.distribution),
        aggregates=jax.tree.map(among_the_living, history.aggregates),
        alive=alive,
        top_mass=history.top_mass,
        bottom_mass=history.bottom_mass,
    )
    return Life(**fields)
