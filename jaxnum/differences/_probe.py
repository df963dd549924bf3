"""A user's function, evaluated near one point."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Inexact, PyTree

from jaxnum._core import (
    as_variables,
    by_label,
    epsilon,
    is_traced,
    kernel,
    map_chunks,
    precise,
    ravel,
    require_finite,
    require_positive,
    unravel,
)

_BATCH_ELEMENTS = 2**20  # of the points traced together: memory stays linear in the unknowns


class Probe:
    """f(x, *args) as a map between flat vectors.

    Concrete points are never traced. A black box can survive a tracer and still be wrong: one
    that turns exceptions into a penalty would look constant.

    Attributes:
        variables: The real leaves of x.
        point: The same as a vector.
        outputs: f at x.
        centre: The same as a vector.
        epsilon: Of the argument or of the value, whichever is coarser.
    """

    def __init__(self, f: Callable[..., Any], x: Any, args: tuple[Any, ...]) -> None:
        if not callable(f):
            raise ValueError(f"f must be a function, got {f!r:.60}")
        variables, rest = as_variables("x", x)
        self._given = x
        self.variables = jax.tree.map(lambda leaf: require_finite("x", leaf), variables)
        self.point = _ravel(self.variables)
        self._call = precise(lambda variables: f(eqx.combine(variables, rest), *args))
        value = self._at(self.point if is_traced(self.point) else np.array(self.point))
        self.outputs = as_variables("the value of f", value, self.point.dtype)[0]
        self.centre = ravel(self.outputs)
        floats = filter(eqx.is_inexact_array, [self.point, *jax.tree.leaves(value)])
        self.epsilon = max(epsilon(leaf.dtype) for leaf in floats)

    def steps(self, step: Any) -> Float[Array, " n"] | None:
        """A user's step, one number or one for each variable, as a vector."""
        if step is None:
            return None
        step = by_label("step", step, "x", self._given)
        steps = require_positive("step", ravel(as_variables("step", step, self.point.dtype)[0]))
        if len(steps) not in (1, len(self.point)):
            raise ValueError(
                f"step must be one number or have the structure of x, with {len(self.point)} "
                f"entries, got {len(steps)}"
            )
        return steps

    def near(self, indices: np.ndarray, shifts: Inexact[Array, "p r"]) -> Float[Array, "p m"]:
        """For each row, f with `shifts` added to the variables `indices`.

        Imaginary shifts give the imaginary part of f.
        """
        if is_traced(self.point, shifts):
            point = self.point.astype(shifts.dtype)
            moved = jax.vmap(lambda move: self._flat(point.at[move[0]].add(move[1])))
            return map_chunks(moved, _BATCH_ELEMENTS // len(point), (indices, shifts))
        point = np.asarray(self.point, shifts.dtype)
        moves = zip(indices, np.asarray(shifts), strict=True)
        with np.errstate(all="ignore"):
            values = [self._concrete(point.copy(), *move) for move in moves]
        xp: Any = jnp if is_traced(values) else np
        return xp.stack(values)

    def arrange(self, derivatives: Float[Array, "m *n"]) -> PyTree:
        """The structure that `jax.jacobian` gives: that of x, inside that of f's value."""
        return _arrange(self.outputs, self.variables, derivatives)

    def _concrete(self, point: np.ndarray, indices: np.ndarray, shifts: np.ndarray) -> Any:
        point[indices] += shifts
        if np.iscomplexobj(point):
            return self._flat(point)
        try:
            return self._flat(point)
        except (ValueError, ArithmeticError):
            # How `math.log` and its kind say what JAX says with NaN: outside the domain.
            return np.full(self.centre.shape, np.nan, self.centre.dtype)

    def _flat(self, point: Any) -> Float[Array, " m"]:
        value = self._at(point)
        if jnp.iscomplexobj(point):
            value = _imaginary_part(value)
        return ravel(as_variables("the value of f", value, self.point.dtype)[0])

    def _at(self, point: Any) -> Any:
        def as_given(leaf: Any, given: Any) -> Any:
            return jnp.asarray(leaf) if isinstance(given, jax.Array) else leaf[()]

        return self._call(jax.tree.map(as_given, unravel(self.variables, point), self.variables))


def _imaginary_part(value: PyTree) -> PyTree:
    if not any(map(jnp.iscomplexobj, jax.tree.leaves(value))):
        raise ValueError(
            "method='complex' needs an f that carries complex numbers through, but its value is "
            "real; use method='richardson'"
        )
    return jax.tree.map(np.imag, value)


@kernel()
def _ravel(variables: PyTree) -> Float[Array, " n"]:
    return ravel(variables)


@kernel()
def _arrange(outputs: PyTree, variables: PyTree, derivatives: Float[Array, "m *n"]) -> PyTree:
    tree = unravel(outputs, derivatives, 0)
    for axis in range(1 - derivatives.ndim, 0):
        tree = jax.tree.map(lambda block, axis=axis: unravel(variables, block, axis), tree)
    return tree
