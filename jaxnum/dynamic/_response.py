"""How a steady state's aggregates answer foreseen paths of its inputs."""

from typing import TYPE_CHECKING

from jaxtyping import Array, Float

from jaxnum._core import Status, astype, callback_kernel, nan_unless
from jaxnum.dynamic._inputs import Inputs, as_inputs, length_of
from jaxnum.dynamic._passes import status_of, there_and_back
from jaxnum.dynamic._period import advance, move_of
from jaxnum.dynamic._shocks import calendar_of, shocks_at

if TYPE_CHECKING:
    from jaxnum.dynamic._results import SteadyState


def respond(steady: "SteadyState", paths: Inputs) -> dict[str, Float[Array, " t"]]:
    """The aggregates' paths, which are NaN if they cannot be trusted."""
    return _respond(steady, as_inputs("paths", paths))[0]


@callback_kernel
def _respond(steady: "SteadyState", paths: Inputs) -> tuple[dict[str, Array], Array]:
    problem, inputs, dtype = steady.problem, steady.inputs, steady.distribution.dtype
    paths, grid, newborn = astype(paths, dtype), problem.grid, steady.newborn
    _, factors = shocks_at(problem.chain, inputs, dtype)
    calendar = calendar_of(problem.chain, inputs, paths, length_of(paths, "dates"), dtype, factors)
    arrival = calendar.arrival or factors
    first = advance(move_of(grid, steady._choice), arrival, newborn, steady.distribution)
    history = there_and_back(
        problem._as_step(), grid, inputs, paths, calendar, steady.value, first, newborn=newborn
    )
    status = status_of(history, 1e-6 + steady.top_mass + steady.bottom_mass)
    return nan_unless(steady.converged & (status == Status.CONVERGED), history.aggregates), status
