"""The interface of a basis: a family of functions indexed by a vector of coefficients."""

import abc
from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxnum._core import (
    ArrayLike,
    Result,
    aligned,
    as_float,
    as_floats,
    astype,
    check_elements,
    float_dtype,
    kernel,
    propagate_nan,
    require_interval,
)
from jaxnum.interpolate._interpolant import Interpolant, check_coordinates


class Basis(Result):
    """A family of functions on a box, for `fit` and for `jaxnum.projection.solve`.

    Where `lower` and `upper` are scalars, so are points. Otherwise a point's d coordinates lie on
    a last axis.

    Attributes:
        lower: The lower corner of the domain.
        upper: The upper corner.
        is_linear: Whether the functions are linear in their coefficients.
    """

    lower: eqx.AbstractVar[Float[Array, "*d"]]
    upper: eqx.AbstractVar[Float[Array, "*d"]]
    is_linear: ClassVar[bool]

    @property
    @abc.abstractmethod
    def size(self) -> int:
        """The number of coefficients of a function with scalar values."""

    @property
    def nodes(self) -> Float[Array, "nodes *d"]:
        """Points whose values determine the coefficients: `size` of them, for a linear basis."""
        return _nodes(self)

    def function(self, coefficients: ArrayLike) -> Interpolant:
        """The member with these coefficients, of shape (size, ...); the rest is a value's shape."""
        coefficients = as_float("coefficients", coefficients, float_dtype(self, coefficients))
        if coefficients.shape[:1] != (self.size,):
            raise ValueError(
                f"coefficients must have {self.size} entries on the first axis, one for each basis "
                f"function, got shape {coefficients.shape}"
            )
        return self._function(jnp.asarray(coefficients))

    def matrix(self, x: ArrayLike) -> Float[Array, "*points size"]:
        """The value of each basis function at each point, for a linear basis."""
        x = as_float("x", x, float_dtype(self, x))
        if self.lower.ndim:
            check_coordinates(x, len(self.lower))
        points = x.size // self.lower.size
        check_elements(f"a basis of size {self.size} at {points} points", points, self.size)
        return _matrix(self, x)

    @abc.abstractmethod
    def _nodes(self) -> Array: ...

    @abc.abstractmethod
    def _function(self, coefficients: Array) -> Interpolant: ...

    @abc.abstractmethod
    def _matrix(self, x: Array) -> Array: ...


def require_box(
    lower: ArrayLike, upper: ArrayLike, shape: tuple[int, ...] = ()
) -> tuple[Array, Array, tuple[int, ...]]:
    """The checked corners of a domain, and a point's shape. A scalar stands for every dimension."""
    lower, upper = aligned("i,i", lower=lower, upper=upper)
    lower, upper = as_floats(lower=lower, upper=upper)
    shapes = {lower.shape, upper.shape, shape} - {()}
    if len(shapes) > 1 or any(len(s) > 1 or s == (0,) for s in shapes):
        wanted = f"shape {shape}" if shape else "one shape (d,)"
        raise ValueError(
            f"lower and upper must be scalars or have {wanted}, got shapes {lower.shape} and "
            f"{upper.shape}"
        )
    return *require_interval(lower, upper, ("lower", "upper")), max(shapes, default=())


@kernel("shape")
def full_box(lower: Array, upper: Array, shape: tuple[int, ...]) -> tuple[Array, Array]:
    """Both corners in a point's shape."""
    box = jnp.broadcast_to(lower, shape), jnp.broadcast_to(upper, shape)
    return propagate_nan(box, lower, upper)


@kernel()
def _nodes(basis: Basis) -> Array:
    return basis._nodes()


@kernel()
def _matrix(basis: Basis, x: Array) -> Array:
    return astype(basis, x.dtype)._matrix(x)
