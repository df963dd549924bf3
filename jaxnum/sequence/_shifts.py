"""Yesterday's and tomorrow's values of a path."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxnum._core import ArrayLike, as_floats, check_size, kernel


def lag(path: ArrayLike, steady: ArrayLike, periods: int = 1) -> Float[Array, "t *shape"]:
    """The path `periods` dates earlier, which before date 0 is `steady`.

    Examples:
        >>> lag([1.0, 2.0, 3.0], 0.5).tolist()
        [0.5, 1.0, 2.0]
    """
    return _shift(*_checked(path, steady), check_size("periods", periods, minimum=0))


def lead(path: ArrayLike, steady: ArrayLike, periods: int = 1) -> Float[Array, "t *shape"]:
    """The path `periods` dates later, which past the horizon is `steady`.

    Examples:
        >>> lead([1.0, 2.0, 3.0], 0.5).tolist()
        [2.0, 3.0, 0.5]
    """
    return _shift(*_checked(path, steady), -check_size("periods", periods, minimum=0))


def _checked(path: ArrayLike, steady: ArrayLike) -> tuple[Array, Array]:
    path, steady = as_floats(path=path, steady=steady)
    if path.ndim == 0:
        raise ValueError("path must have a leading axis of dates, got one number")
    if steady.shape not in ((), path.shape[1:]):
        raise ValueError(
            f"steady must be the value at one date, of shape {path.shape[1:]}, got shape "
            f"{steady.shape}"
        )
    return path, steady


@kernel("delay")
def _shift(path: Array, steady: Array, delay: int) -> Array:
    count = min(abs(delay), len(path))
    edge = jnp.broadcast_to(steady, (count, *path.shape[1:]))
    return jnp.concatenate([edge, path[: len(path) - count]] if delay > 0 else [path[count:], edge])
