"""Finding the triangle that holds a point.

Two bisections pick a triangle nearby, and a walk crosses edges toward the point from there
(Devillers, Pion and Teillaud 2002). A walk that meets the boundary is settled by a pass over the
boundary's edges. Only a point that two walks miss, as around a narrow hole, tests every triangle.

Coordinates lie on the first axis here, and points on the last.
"""

import functools
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxnum._core import cond, fori_loop, in_chunks, iterate, select, while_loop
from jaxnum.interpolate._mesh import Pair, Topology, area_noise, cross
from jaxnum.interpolate._search import bisect, count_passed, search_all_at_once, take

INSIDE = -1  # in place of the nearest boundary edge
_WIDTH = 64  # numbers held for each point; small chunks also keep one long walk from stalling many
_SNAP = 4  # flat triangles are left out, so a point on the hull may miss the mesh by their height


class _Mesh(NamedTuple):
    corners: Float[Array, " 6*triangles"]  # x and y of corner k of triangle t, from 6t + 2k
    topology: Topology

    def corner(self, triangle: Array, k: Array | int) -> tuple[Array, Array]:
        first = 6 * triangle + 2 * k
        return take(self.corners, first), take(self.corners, first + 1)

    def margins(self, triangle: Array, x: Array, slack: float = 1) -> list[Array]:
        """For each edge, a number that is negative if x lies beyond it by more than rounding."""
        corners = [self.corner(triangle, k) for k in range(3)]
        offsets = [(corner[0] - x[0], corner[1] - x[1]) for corner in corners]
        (ax, ay), (bx, by), (cx, cy) = corners
        sign = jnp.sign(cross((bx - ax, by - ay), (cx - ax, cy - ay)))
        return [
            sign * cross(offsets[i], offsets[j]) + slack * area_noise(jnp, corners[i], corners[j])
            for i, j in ((1, 2), (2, 0), (0, 1))
        ]

    def margin(self, triangle: Array, x: Array, slack: float = 1) -> Array:
        """Not negative if the triangle holds x."""
        return functools.reduce(jnp.minimum, self.margins(triangle, x, slack))


def locate_points(
    corners: Float[Array, "triangles 3 2"], topology: Topology, rows: Float[Array, "*points 2"]
) -> tuple[Int[Array, "*points"], Int[Array, "*points"]]:
    """Each point's triangle and INSIDE; or the nearest boundary edge's triangle and its number."""
    return _locate(_Mesh(corners.ravel(), topology), rows)


def nearest_fraction(a: Pair, b: Pair, x: Array) -> Array:
    """How far along the edge from a to b its nearest point to x lies."""
    along = b[0] - a[0], b[1] - a[1]
    t = ((x[0] - a[0]) * along[0] + (x[1] - a[1]) * along[1]) / (along[0] ** 2 + along[1] ** 2)
    return jnp.where(t < 0, 0, jnp.where(t > 1, 1, t))


@search_all_at_once
def _locate(mesh: _Mesh, points: Array) -> tuple[Array, Array]:
    seeds = mesh.topology.seeds
    centres = mesh.corners.reshape(-1, 3, 2).mean(1)[seeds]
    slab_starts, heights = centres[1:, :, 0].min(1), centres[:, :, 1].ravel()

    def locate_chunk(rows: Array) -> tuple[Array, Array]:
        # A point that is not finite has no place; its value will be NaN wherever it is put.
        x = jnp.where(jnp.isfinite(rows).all(1), rows.T, centres[0, 0, :, None])
        first = count_passed(slab_starts, x[0]) * seeds.shape[1]
        seed = take(seeds.ravel(), bisect(heights, x[1], first, seeds.shape[1] - 1))
        return _settle(mesh, x, _walk(mesh, x, seed))

    triangle, edge = in_chunks(locate_chunk, points.reshape(-1, 2), _WIDTH)
    return triangle.reshape(points.shape[:-1]), edge.reshape(points.shape[:-1])


def _walk(mesh: _Mesh, x: Array, start: Array) -> Array:
    """Cross the edge that x is furthest beyond, until there is none or it has no neighbour."""

    def step(state: tuple[Array, Array]) -> tuple[Array, Array]:
        triangle = state[0]
        m0, m1, m2 = mesh.margins(triangle, x)
        edge = jnp.where(m0 <= jnp.minimum(m1, m2), 0, jnp.where(m1 <= m2, 1, 2))
        across = take(mesh.topology.neighbours, 3 * triangle + edge.astype(jnp.int32))
        onward = (jnp.minimum(m0, jnp.minimum(m1, m2)) < 0) & (across >= 0)
        return jnp.where(onward, across, triangle), triangle

    # Walks in a Delaunay mesh always end. In another they can circle, so they get a limit: a few
    # times the triangles that a line across an even mesh meets.
    limit = 4 * sum(mesh.topology.seeds.shape)
    state, _ = iterate(step, (start, start - 1), lambda s: jnp.all(s[0] == s[1]), limit)
    return state[0]


def _settle(mesh: _Mesh, x: Array, triangle: Array) -> tuple[Array, Array]:
    """Place the points that the walk did not reach."""
    lost = mesh.margin(triangle, x) < 0
    edge, enclosed = _scan_boundary(mesh, x, jnp.where(lost.any(), mesh.topology.boundary_size, 0))
    touches = mesh.margin(edge // 3, x, _SNAP) >= 0
    triangle = jnp.where(lost, edge // 3, triangle)
    hidden = lost & enclosed & ~touches

    def search_again() -> Array:
        walked = jnp.where(hidden, _walk(mesh, x, triangle), triangle)
        return _test_every_triangle(mesh, x, walked, hidden & (mesh.margin(walked, x) < 0))

    triangle = cond(hidden.any(), search_again, lambda: triangle)
    return triangle, jnp.where(lost & ~enclosed & ~touches, edge % 3, INSIDE)


def _scan_boundary(mesh: _Mesh, x: Array, edges: Array) -> tuple[Array, Array]:
    """The nearest boundary edge, and whether a ray to the right crosses an odd number of them."""

    def visit(i: Array, state: tuple) -> tuple:
        (least, nearest), odd = state
        edge = mesh.topology.boundary[i]
        a, b = (mesh.corner(edge // 3, (edge + k) % 3) for k in (1, 2))
        t = nearest_fraction(a, b, x)
        gaps = [x[axis] - a[axis] - t * (b[axis] - a[axis]) for axis in (0, 1)]
        distance = gaps[0] ** 2 + gaps[1] ** 2
        side = cross((b[0] - a[0], b[1] - a[1]), (x[0] - a[0], x[1] - a[1]))
        crosses = ((a[1] > x[1]) != (b[1] > x[1])) & ((side > 0) == (b[1] > a[1]))
        return select(distance < least, (distance, edge), (least, nearest)), odd ^ crosses

    first = jnp.full_like(x[0], jnp.inf), jnp.full(x[0].shape, mesh.topology.boundary[0])
    (_, nearest), odd = fori_loop(0, edges, visit, (first, jnp.zeros(x[0].shape, bool)))
    return nearest, odd


def _test_every_triangle(mesh: _Mesh, x: Array, triangle: Array, wanted: Array) -> Array:
    every = jnp.arange(len(mesh.topology.usable), dtype=jnp.int32)

    def place_one(state: tuple[Array, Array]) -> tuple[Array, Array]:
        triangle, wanted = state
        point = jnp.argmax(wanted)
        margins = jnp.where(mesh.topology.usable, mesh.margin(every, x[:, point]), -jnp.inf)
        return triangle.at[point].set(every[jnp.argmax(margins)]), wanted.at[point].set(False)

    return while_loop(lambda state: state[1].any(), place_one, (triangle, wanted))[0]
