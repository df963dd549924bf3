"""Products of Chebyshev polynomials: tensor, complete and Smolyak bases."""

import functools
import math
from collections.abc import Sequence
from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxnum import polynomials
from jaxnum._core import ArrayLike, aligned, check_choice, check_elements, check_size, in_chunks
from jaxnum.interpolate._basis import Basis, full_box, require_box
from jaxnum.interpolate._chebyshev import Chebyshev, from_standard, to_standard
from jaxnum.interpolate._extrapolation import check_extrapolate, extrapolated, extrapolated_box
from jaxnum.interpolate._interpolant import Interpolant, Multivariate
from jaxnum.polynomials._multi_indices import (
    affordable_indices,
    count_multi_indices,
    count_weighted,
    multi_indices,
)

_MAX_LEVEL = 62  # one dimension alone has 2^level + 1 nodes, which must fit in an integer


class ChebyshevBasis(Basis):
    """The products T_k₁(t₁) ⋯ T_kd(t_d), where t runs over [-1, 1]^d as x runs over a box.

    | `kind` | Keeps | `nodes` |
    |---|---|---|
    | "tensor" | every kⱼ ≤ degree | the grid of Chebyshev nodes |
    | "complete" | k₁ + … + k_d ≤ degree | a subset of that grid, chosen in Leja's order |
    | "smolyak" | Smolyak's terms, with `degree` as the level | the sparse grid of extrema |

    The Smolyak basis is that of Judd, Maliar, Maliar and Valero (2014). It has 2d + 1 terms at
    level 1 and 2d² + 2d + 1 at level 2.

    Args:
        degree: One integer, or one for each dimension. For "complete" and "smolyak" the largest
            bounds the total, and each bounds its own dimension.
        lower: The lower corner of the domain: a scalar, or shape (d,).
        upper: The upper corner.
        kind: "tensor", "complete" or "smolyak".
        extrapolate: "polynomial", "linear", "flat" or "nan", applied along each axis.

    Examples:
        >>> ChebyshevBasis(4, 0.0, 1.0).nodes.shape
        (5,)
        >>> ChebyshevBasis(2, [0.0] * 10, [1.0] * 10, kind="smolyak").nodes.shape
        (221, 10)
    """

    degree: tuple[int, ...] = eqx.field(static=True)
    lower: Float[Array, "*d"]
    upper: Float[Array, "*d"]
    kind: str = eqx.field(static=True)
    extrapolate: str = eqx.field(static=True)
    is_linear: ClassVar[bool] = True

    def __init__(
        self,
        degree: int | Sequence[int],
        lower: ArrayLike,
        upper: ArrayLike,
        *,
        kind: str = "tensor",
        extrapolate: str = "polynomial",
    ) -> None:
        check_choice("kind", kind, ("tensor", "complete", "smolyak"))
        check_extrapolate(extrapolate)
        self.kind, self.extrapolate = kind, extrapolate
        lower, upper, degree = aligned("i,i,i", lower=lower, upper=upper, degree=degree)
        lower, upper, shape = require_box(lower, upper, np.shape(degree))
        d, highest = math.prod(shape), _MAX_LEVEL if kind == "smolyak" else None
        degrees = np.ravel(degree) if np.ndim(degree) else [degree] * d
        self.degree = tuple(check_size("degree", k, 0, highest) for k in degrees)
        cause, total = f"degree={degree} in {d} dimensions", max(self.degree)
        # Counting takes a step for each degree, so first try a box of terms that every kind has.
        check_elements(
            cause, max(total + 1, math.prod(min(k, total // d) + 1 for k in self.degree))
        )
        check_elements(cause, self.size, d)
        self.lower, self.upper = full_box(lower, upper, shape)

    @property
    def size(self) -> int:
        """The number of terms."""
        return _size(self.kind, self.degree)

    @property
    def indices(self) -> np.ndarray:
        """The degrees (k₁, …, k_d) of each term, one term a row, in the coefficients' order."""
        return _indices(self.kind, self.degree)

    def _nodes(self) -> Array:
        t = _standard_nodes(self.kind, self.degree).reshape(self.size, *self.lower.shape)
        return from_standard(jnp.asarray(t, self.lower.dtype), self.lower, self.upper)

    def _function(self, coefficients: Array) -> Interpolant:
        if self.lower.ndim == 0:
            return Chebyshev(coefficients, self.lower, self.upper, extrapolate=self.extrapolate)
        return ChebyshevProducts(coefficients, self, extrapolate=self.extrapolate)

    def _factors(self, x: Array) -> Float[Array, "*coordinates k"]:
        """Every Chebyshev polynomial that a term may hold, at every coordinate."""
        highest = int(self.indices.max())
        one = jnp.ones((), x.dtype)
        return extrapolated(
            functools.partial(polynomials.chebyshev, highest),
            to_standard(x, self.lower, self.upper),
            (-one, one),
            self.extrapolate,
        )

    def _matrix(self, x: Array) -> Array:
        if self.lower.ndim == 0:
            return self._factors(x)
        factors = self._factors(x)
        table = factors.reshape(*x.shape[:-1], math.prod(factors.shape[-2:]))
        # In many dimensions nearly all of a term's factors are T₀ = 1, so only the others are read.
        width = max(np.count_nonzero(self.indices, axis=1).max(), 1)
        dimensions = np.argsort(self.indices == 0, axis=1, kind="stable")[:, :width]
        columns = dimensions * factors.shape[-1] + np.take_along_axis(self.indices, dimensions, 1)
        constant = factors[..., :1].sum(-2) / len(self.degree)  # NaN if any coordinate is
        terms = (table.at[..., c].get(mode="promise_in_bounds") for c in columns.T.astype(np.int32))
        return math.prod(terms, start=jnp.where(jnp.isnan(constant), constant, 1))


class ChebyshevProducts(Multivariate):
    """A polynomial in several variables, as a sum over the terms of a `ChebyshevBasis`."""

    coefficients: Float[Array, "size *values"]
    basis: ChebyshevBasis

    @property
    def _dimension(self) -> int:
        return len(self.basis.degree)

    def _at_rows(self, rows: Array) -> Array:
        basis = self.basis
        summed = functools.partial(in_chunks, self._sum, width=basis.size)
        return extrapolated_box(summed, rows, (basis.lower, basis.upper), basis.extrapolate)

    def _sum(self, rows: Array) -> Array:
        return jnp.tensordot(self.basis._matrix(rows), self.coefficients, 1)


def _new_at_each_level(level: int) -> list[int]:
    """How many nodes, and so how many degrees, each level of Smolyak's nested grids adds."""
    return [1, 2, *(2 ** (k - 1) for k in range(2, level + 1))][: level + 1]


@functools.lru_cache
def _size(kind: str, degree: tuple[int, ...]) -> int:
    if kind == "smolyak":
        return count_weighted(max(degree), list(map(_new_at_each_level, degree)))
    if kind == "complete" and len(degree) > 1:
        return count_multi_indices(max(degree), degree)
    return math.prod(k + 1 for k in degree)


@functools.lru_cache(maxsize=16)
def _indices(kind: str, degree: tuple[int, ...]) -> np.ndarray:
    if kind == "smolyak":
        levels = [np.repeat(np.arange(k + 1), _new_at_each_level(k)) for k in degree]
        indices = affordable_indices(max(degree), levels)
    else:
        indices = multi_indices(max(degree) if kind == "complete" else sum(degree), degree)
    indices.flags.writeable = False  # the cache hands the same array to every caller
    return indices


def _standard_nodes(kind: str, degree: tuple[int, ...]) -> np.ndarray:
    """A node for each term: entry kⱼ of a sequence on each axis, for the term of degrees k.

    Lowering a degree gives another term, so these nodes determine the polynomial for any
    sequences of distinct points (Dyn and Floater 2014). The sequences decide the conditioning.
    """
    if kind == "smolyak":
        sequences = map(_nested_extrema, degree)
    else:
        sequences = (np.sin(np.arange(-k, k + 1, 2) * np.pi / (2 * k + 2)) for k in degree)
    if kind == "complete" and len(degree) > 1:
        sequences = map(_leja_order, sequences)
    indices = _indices(kind, degree)
    nodes = np.column_stack([sequence[indices[:, j]] for j, sequence in enumerate(sequences)])
    return nodes[np.lexsort(nodes.T[::-1])]


def _nested_extrema(level: int) -> np.ndarray:
    """The extrema of the Chebyshev polynomial of degree 2^level, coarser levels first."""
    angles = [[0.0], [-1.0, 1.0]]
    angles += [
        np.arange(1 - 2 ** (k - 1), 2 ** (k - 1), 2) / 2 ** (k - 1) for k in range(2, level + 1)
    ]
    return np.sin(np.concatenate(angles[: level + 1]) * np.pi / 2)


def _leja_order(points: np.ndarray) -> np.ndarray:
    """From the middle on, each point maximizes the product of its distances to those before."""
    order, log_product = [len(points) // 2], np.zeros(len(points))
    for _ in points[1:]:
        with np.errstate(divide="ignore"):
            log_product += np.log(np.abs(points - points[order[-1]]))
        order.append(int(log_product.argmax()))
    return points[order]
