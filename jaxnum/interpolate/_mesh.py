"""A mesh of triangles in the plane: its Delaunay construction, and what a search needs to know.

Edge k of a triangle is the one opposite its corner k. `xp` is `numpy` for concrete points, which
keeps the sorting out of compiled programs, and `jax.numpy` for traced ones.
"""

import math
from types import ModuleType
from typing import NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxnum._core import epsilon

Pair: TypeAlias = Array | tuple[Array, Array]  # the two coordinates of points or vectors

_FAR = 100  # Qhull squares coordinates, so points this many ranges from zero are centred first
_ROUNDINGS = 2  # that a point computed to lie on an edge may miss it by, in each coordinate


class Topology(NamedTuple):
    """How the triangles fit together. All are indices, so moving the points cannot spoil them."""

    usable: Bool[Array, " triangles"]  # whether a triangle has an area; the others are left out
    neighbours: Int[Array, " edges"]  # the triangle across edge 3t + k, or -1
    boundary: Int[Array, " edges"]  # the edges without a neighbour come first
    boundary_size: Int[Array, ""]
    seeds: Int[Array, "slabs length"]  # triangles in slabs by x, and within a slab by y


def delaunay(points: np.ndarray) -> np.ndarray:
    """The corners of the Delaunay triangles."""
    from scipy.spatial import Delaunay, QhullError  # slow to import, and rarely needed

    points = points.astype(float)
    if _on_one_line(points):
        raise ValueError("points must not all lie on one line")
    middle = (points.min(0) + points.max(0)) / 2
    far = np.abs(middle) > _FAR * np.ptp(points, axis=0)
    try:
        mesh = Delaunay(points - np.where(far, middle, 0))
    except QhullError as error:
        raise ValueError("points must not all lie on one line") from error
    if len(mesh.coplanar):
        left_out, _, kept = mesh.coplanar[0]
        raise ValueError(
            f"points must be distinct, got {points[left_out]} at index {left_out} and "
            f"{points[kept]} at index {kept}; if their two coordinates differ greatly in scale, "
            "rescale them"
        )
    return mesh.simplices


def _on_one_line(points: np.ndarray) -> bool:
    """Whether they leave a line by no more than the rounding of their coordinates."""
    sizes = np.abs(points).max(0)
    offsets = (points - points[0]) / np.where(sizes > 0, sizes, 1)
    return bool(np.linalg.matrix_rank(offsets, 4 * len(points) ** 0.5 * np.finfo(float).eps) < 2)


def cross(u: Pair, v: Pair) -> Array:
    """Twice the signed area between two vectors."""
    return u[0] * v[1] - u[1] * v[0]


def area_noise(xp: ModuleType, a: Pair, b: Pair) -> Array:
    """How large rounding can make `cross(a - x, b - x)` for a point x on the edge from a to b."""
    sizes = [xp.maximum(xp.abs(a[axis]), xp.abs(b[axis])) for axis in (0, 1)]
    noise = xp.abs(b[0] - a[0]) * sizes[1] + xp.abs(b[1] - a[1]) * sizes[0]
    return _ROUNDINGS * epsilon(noise.dtype) * noise


def topology(
    xp: ModuleType, points: Float[Array, "n 2"], triangles: Array
) -> tuple[Topology, Array]:
    """Match the triangles' edges and sort their centres; say too whether any two are folded."""
    a, b, c = (points[triangles[:, k]].T for k in range(3))
    noise = area_noise(xp, a, b) + area_noise(xp, b, c) + area_noise(xp, c, a)
    areas = cross(b - a, c - a)
    usable = xp.abs(areas) > noise
    neighbours, folded = _neighbours(xp, triangles, usable, areas > 0)
    on_boundary = (neighbours < 0) & xp.repeat(usable, 3)
    boundary, size = xp.argsort(~on_boundary, stable=True), xp.asarray(on_boundary.sum())
    indices = neighbours, boundary, size, _seeds(xp, a + b + c, usable)
    return Topology(usable, *(index.astype(np.int32) for index in indices)), folded


def _neighbours(
    xp: ModuleType, triangles: Array, usable: Array, turns_left: Array
) -> tuple[Array, Array]:
    starts, ends = xp.roll(triangles, -1, axis=1).ravel(), xp.roll(triangles, -2, axis=1).ravel()
    # A negative label of its own keeps each edge of a flat triangle from matching any other.
    low = xp.where(xp.repeat(usable, 3), xp.minimum(starts, ends), -1 - xp.arange(len(starts)))
    high = xp.maximum(starts, ends)
    order = xp.lexsort((high, low))
    low, high, owner = low[order], high[order], order // 3
    as_next = (low == xp.roll(low, -1)) & (high == xp.roll(high, -1))
    as_previous = xp.roll(as_next, 1)
    across = xp.where(as_next, xp.roll(owner, -1), xp.where(as_previous, xp.roll(owner, 1), -1))
    # An edge has room for one triangle on each side.
    side = ((starts < ends) == xp.repeat(turns_left, 3))[order]
    folded = xp.any(as_next & (as_previous | (side == xp.roll(side, -1))))
    return across[xp.argsort(order)], folded


def _seeds(xp: ModuleType, centres: Float[Array, "2 triangles"], usable: Array) -> Array:
    """Equal counts, not equal widths, so the slabs follow the mesh wherever it is dense."""
    count = len(usable)
    slabs = math.isqrt(count)
    length = -(-count // slabs)
    candidates = xp.where(usable, xp.arange(count), xp.argmax(usable))
    by_x = candidates[xp.argsort(centres[0][candidates])]
    grid = by_x[xp.minimum(xp.arange(slabs * length), count - 1)].reshape(slabs, length)
    return xp.take_along_axis(grid, xp.argsort(centres[1][grid], axis=1), axis=1)
