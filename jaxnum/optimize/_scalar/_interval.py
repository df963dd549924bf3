"""What the searches on an interval share: the checks of its ends."""

from jaxtyping import Array

from jaxnum._core import ScalarLike, as_scalars, require_interval
from jaxnum.optimize._arguments import precision


def as_interval(a: ScalarLike, b: ScalarLike, args: tuple) -> tuple[Array, Array]:
    """The finite ends, with a < b, in the precision of the problem."""
    lower, upper = as_scalars(precision((a, b), args), a=a, b=b)
    return require_interval(lower, upper)
