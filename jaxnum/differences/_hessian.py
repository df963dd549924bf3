"""Second derivatives of a function of several variables."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from jaxnum._core import as_args, check_elements, kernel, nan_unless
from jaxnum.differences._partials import Partials, partials
from jaxnum.differences._probe import Probe
from jaxnum.differences._stencils import choose_stencil

_CORNERS = np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]], np.int8)


def hessian(
    f: Callable[..., Any], x: PyTree, *, step: PyTree | None = None, args: tuple[Any, ...] = ()
) -> PyTree:
    """∂²f/∂xᵢ∂xⱼ by central differences, with the structure that `jax.hessian` gives.

    The result is exactly symmetric, and its error is O(h²). It takes about 2n² values of f.

    Args:
        f: Returns any pytree. In a plain call it need not be traceable.
        x: An array or any pytree. In an Equinox module only the floating leaves vary.
        step: One step, or one for each entry of x. By default each is chosen as in `derivative`.
        args: Further arguments of f.

    Examples:
        >>> import numpy as np
        >>> np.round(hessian(lambda x: x[0] ** 2 * x[1], [1.0, 3.0]), 1).tolist()
        [[6.0, 2.0], [2.0, 0.0]]
    """
    args = as_args(args, x)
    probe = Probe(f, x, args)
    n = len(probe.point)
    check_elements(f"x with {n} variables", 2 * n, n, max(len(probe.centre), 2))
    diagonal = partials(probe, choose_stencil("central", 2), probe.steps(step))
    if n == 1:
        return probe.arrange(diagonal.value.reshape(-1, 1, 1))
    pairs = np.transpose(np.triu_indices(n, 1))
    corners = probe.near(pairs.repeat(len(_CORNERS), 0), _corner_shifts(diagonal.unit, pairs))
    return probe.arrange(_assemble(diagonal, corners, pairs, probe.centre))


@kernel()
def _corner_shifts(unit: Float[Array, " n"], pairs: np.ndarray) -> Float[Array, "p 2"]:
    return (unit[pairs][:, None] * _CORNERS).reshape(-1, 2)


@kernel()
def _assemble(
    diagonal: Partials, corners: Float[Array, "p m"], pairs: np.ndarray, centre: Array
) -> Float[Array, "m n n"]:
    (m, n), (i, j) = diagonal.value.shape, pairs.T
    up_up, up_down, down_up, down_down = corners.reshape(-1, len(_CORNERS), m).swapaxes(0, 1)
    area = 4 * diagonal.unit[i] * diagonal.unit[j]
    mixed = ((up_up - up_down) - (down_up - down_down)).T / area
    matrix = jnp.zeros((m, n, n), mixed.dtype).at[:, np.arange(n), np.arange(n)].set(diagonal.value)
    matrix = matrix.at[:, i, j].set(mixed).at[:, j, i].set(mixed)
    return nan_unless(jnp.isfinite(centre)[:, None, None], matrix)
