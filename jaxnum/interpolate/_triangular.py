"""Linear interpolation on the triangles of a mesh."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxnum._core import (
    ArrayLike,
    aligned,
    as_floats,
    check_shape,
    is_traced,
    kernel,
    nan_unless,
    propagate_nan,
    require,
    require_finite,
)
from jaxnum.interpolate._extrapolation import check_extrapolate, nan_where, per_point
from jaxnum.interpolate._interpolant import Multivariate
from jaxnum.interpolate._knots import check_one_for_each
from jaxnum.interpolate._mesh import Pair, Topology, cross, delaunay, topology
from jaxnum.interpolate._point_location import INSIDE, locate_points, nearest_fraction
from jaxnum.interpolate._search import take


class Triangular(Multivariate):
    """On each of the `triangles`, the plane through the `values` at its three `points`."""

    points: Float[Array, "n 2"]
    values: Float[Array, "n *values"]
    triangles: Int[Array, "triangles 3"]
    _topology: Topology

    @property
    def _dimension(self) -> int:
        return 2

    def _at_rows(self, rows: Array) -> Array:
        if not len(rows):
            return self.values[:0]
        triangle, edge = locate_points(take(self.points, self.triangles), self._topology, rows)
        x, outside = rows.T, edge != INSIDE
        value = self._on_plane(triangle, x)
        if self.extrapolate == "polynomial":
            return value
        if self.extrapolate == "nan":
            return value + per_point(nan_where(outside, x).sum(0), value)
        beyond = self._beyond_edge(triangle, jnp.maximum(edge, 0), x)
        return jnp.where(per_point(outside, value), beyond, value)

    def _vertex(self, triangle: Array, k: Array | int) -> Array:
        return take(self.triangles.ravel(), 3 * triangle + k)

    def _place(self, vertex: Array) -> tuple[Array, Array]:
        return take(self.points[:, 0], vertex), take(self.points[:, 1], vertex)

    def _on_plane(self, triangle: Array, x: Array) -> Array:
        """Each corner's weight is the share of the area that lies opposite it."""
        vertices = [self._vertex(triangle, k) for k in range(3)]
        places = list(map(self._place, vertices))
        terms = []
        for k, vertex in enumerate(vertices):
            own, start, end = (places[(k + shift) % 3] for shift in range(3))
            side = _minus(end, start)
            weight = cross(side, _minus(x, start)) / cross(side, _minus(own, start))
            weight = _exactly(weight, (x[0] == own[0]) & (x[1] == own[1]), 1)
            weight = _exactly(weight, (x[0] == end[0]) & (x[1] == end[1]), 0)
            height = take(self.values, vertex)
            terms.append(per_point(weight, height) * height)
        return terms[0] + terms[1] + terms[2]

    def _beyond_edge(self, triangle: Array, edge: Array, x: Array) -> Array:
        """The value at the nearest point of a boundary edge, continued from there."""
        ends = [self._vertex(triangle, (edge + shift) % 3) for shift in (1, 2)]
        a, b = map(self._place, ends)
        t = nearest_fraction(a, b, x)

        def along_edge(table: Array) -> Array:
            at_a, at_b = take(table, ends[0]), take(table, ends[1])
            return at_a + per_point(t, at_a) * (at_b - at_a)

        value = along_edge(self.values)
        if self.extrapolate == "linear":
            for axis, slopes in enumerate(self._vertex_slopes()):
                distance = x[axis] - a[axis] - t * (b[axis] - a[axis])
                value += along_edge(slopes) * per_point(distance, value)
        return value

    def _vertex_slopes(self) -> list[Array]:
        """The gradient's mean over the triangles at each point, weighted by their areas.

        A boundary triangle's own gradient would leave jumps between neighbouring edges, and is
        wild across the slivers that line a convex hull.
        """
        first, *others = self.triangles.T
        u, v = (_minus(self._place(other), self._place(first)) for other in others)
        du, dv = (take(self.values, other) - take(self.values, first) for other in others)
        area = cross(u, v)
        sign = jnp.where(self._topology.usable, jnp.sign(area), 0)

        def around_each_point(terms: Array) -> Array:
            sums = jnp.zeros((len(self.points), *terms.shape[1:]), terms.dtype)
            return sums.at[self.triangles].add((per_point(sign, terms) * terms)[:, None])

        total = around_each_point(area)
        total = per_point(jnp.where(total > 0, total, 1), self.values)
        moments = (
            du * per_point(v[1], du) - dv * per_point(u[1], du),
            dv * per_point(u[0], du) - du * per_point(v[0], du),
        )
        return [around_each_point(moment) / total for moment in moments]


def triangular(
    points: ArrayLike,
    values: ArrayLike,
    *,
    triangles: ArrayLike | None = None,
    extrapolate: str = "linear",
) -> Triangular:
    """Interpolate scattered data in the plane, linearly on each triangle of a mesh.

    A point's value is the mean of its triangle's three values, weighted by its barycentric
    coordinates. Finding the triangle takes two bisections and a short walk.

    Args:
        points: Shape (n, 2), distinct and not all on one line.
        values: Shape (n, ...).
        triangles: Indices of each triangle's corners, shape (m, 3), in either orientation. They
            must not overlap, but may leave holes and bays. The default is the Delaunay mesh, which
            needs concrete points: to `jit` or `vmap` over the points, pass an interpolant's
            `triangles`.
        extrapolate: Outside the mesh, "flat" gives the value at its nearest point, "linear"
            continues from there along the local mean gradient, "polynomial" extends the nearest
            triangle's plane, and "nan" gives NaN.

    Examples:
        >>> f = triangular([[0, 0], [1, 0], [0, 1], [2, 2]], [0, 1, 2, 6])
        >>> f([[0.25, 0.5], [2.0, 2.0]]).tolist()
        [1.25, 6.0]
    """
    check_extrapolate(extrapolate)
    points, values = aligned("i,i", points=points, values=values)
    points, values = as_floats(points=points, values=values)
    check_shape("points", points, "n", 2)
    if len(points) < 3:
        raise ValueError(f"points must hold 3 or more points, got {len(points)}")
    check_one_for_each("values", values, "points", len(points))
    points, values = require_finite("points", points), require_finite("values", values)
    # Under `jax.grad` alone, the points without their tangents are concrete.
    fixed = jax.lax.stop_gradient(points) if is_traced(points) else points
    corners = _delaunay(fixed) if triangles is None else _as_triangles(triangles, len(points))
    connections, folded = _connect(fixed, corners)
    points = _require_that(connections.usable.any(), points, "points must not all lie on one line")
    if triangles is not None:
        points = _require_that(~folded, points, "triangles must not overlap, got two that do")
    return _triangular(points, values, corners, connections, extrapolate)


def _delaunay(points: Array) -> Any:
    if is_traced(points):
        raise ValueError(
            "points must be concrete for a Delaunay mesh, got traced values; pass triangles, such "
            "as those of an interpolant built outside the transformation"
        )
    return delaunay(np.asarray(points))


def _as_triangles(triangles: Any, n: int) -> Any:
    corners: Any = jnp.asarray(triangles) if is_traced(triangles) else np.asarray(triangles)
    if corners.dtype.kind not in "iu" or corners.shape[1:] != (3,) or not len(corners):
        raise ValueError(
            f"triangles must be integers of shape (m, 3), got {corners.dtype} of shape "
            f"{corners.shape}"
        )
    if not is_traced(corners):
        require("triangles", corners, f"lie from 0 to {n - 1}", lambda _, i: (i >= 0) & (i < n))
    return corners.astype(np.int32)


def _connect(points: Any, triangles: Any) -> tuple[Topology, Array]:
    if is_traced(points, triangles):
        return _traced_topology(points, triangles)
    return topology(np, jax.device_get(points), triangles)


def _require_that(holds: Array, points: Array, message: str) -> Array:
    if is_traced(holds):
        return nan_unless(holds, points)
    if not holds:
        raise ValueError(message)
    return points


def _minus(a: Pair, b: Pair) -> Pair:
    return a[0] - b[0], a[1] - b[1]


def _exactly(weight: Array, where: Array, value: int) -> Array:
    """Set the weight where it is known, since fused products may round it; keep its derivative."""
    return weight + jax.lax.stop_gradient(jnp.where(where, value - weight, 0))


@kernel()
def _traced_topology(points: Array, triangles: Array) -> tuple[Topology, Array]:
    return topology(jnp, points, triangles)


@kernel("extrapolate")
def _triangular(
    points: Array, values: Array, triangles: Array, connections: Topology, extrapolate: str
) -> Triangular:
    valid = (triangles >= 0) & (triangles < len(points))
    mesh = Triangular(
        points, values, jnp.where(valid, triangles, 0), connections, extrapolate=extrapolate
    )
    return propagate_nan(nan_unless(valid.all(), mesh), points, values)
