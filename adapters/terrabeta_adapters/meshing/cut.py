"""Cutting a mesh along lines, so that no cell straddles a jump in the soil or in its weight.

Meshing each stratum apart would end the fans at the first line, and thin strata would lock. Cut
cells lose nothing that the whole ones could represent.
"""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from terrabeta.plugin import Array, MovingStrata, SoilOutline
from terrabeta_adapters.meshing.mesh import Indices, Mesh, sides_of
from terrabeta_adapters.meshing.topology import normals, split

_THINNEST = 1e-7  # Lines closer than this fraction of the mesh's depth count as one.
SNAP = 0.2
"""A point moves onto a line by at most this share of its cells' least height."""

Lines = Sequence[Array]
"""Each has points (k, 2) from left to right, and is level beyond its ends."""


def level_lines(levels: Iterable[float]) -> list[Array]:
    """The lines at these values of y."""
    return [np.array([[0.0, y]]) for y in levels]


def strata_lines(soil: SoilOutline) -> list[Array]:
    """The lines at which the mean soil or a field jumps."""
    return level_lines(np.negative(soil.boundaries)) + [
        np.array(each.points) for each in soil.lines
    ]


def fixed_lines(soil: SoilOutline) -> list[Array]:
    """The `strata_lines` that are the same in every realisation."""
    if not (moving := soil.moving):
        return strata_lines(soil)
    tops = [top for top, moves in zip(moving.tops, moving.moves, strict=True) if not moves.any()]
    return tops + level_lines(moving.field_jumps)


def moving_lines(moving: MovingStrata, movements: Array) -> list[Array]:
    """The other lines of the strata, where some movements put them."""
    lines = zip(moving.lines(movements), moving.moves, strict=True)
    return [line for line, moves in lines if moves.any()]


def is_level(line: Array) -> bool:
    """Whether a line has one y throughout."""
    return not np.ptp(line[:, 1])


def heights_above(points: Array, line: Array) -> Array:
    """How far points (..., 2) lie above a line."""
    return np.asarray(points[..., 1] - np.interp(points[..., 0], *line.T))


def greatest_distance(a: Array, b: Array) -> float:
    """The greatest vertical distance between two lines."""
    return float(max(abs(heights_above(a, b)).max(), abs(heights_above(b, a)).max()))


def _tolerance(mesh: Mesh) -> float:
    return float(_THINNEST * np.ptp(mesh.points[:, 1]))


def _on(mesh: Mesh, points: Array, lines: Lines) -> NDArray[np.bool_]:
    """Whether each of the points (..., 2) lies on each of the lines, as (lines, ...)."""
    heights = np.reshape([heights_above(points, line) for line in lines], (-1, *points.shape[:-1]))
    return np.asarray(abs(heights) <= 2 * _tolerance(mesh))


def sides_along(mesh: Mesh, lines: Lines) -> Indices:
    """The sides that lie on any of the lines."""
    ends = mesh.points[sides_of(mesh.corners).T]
    return np.flatnonzero(_on(mesh, np.stack([*ends, ends.mean(axis=0)]), lines).all(1).any(0))


def straddles(mesh: Mesh, lines: Lines) -> bool:
    """Whether any of the lines passes between the corners of some cell."""
    corners, tolerance = mesh.points[mesh.corners], 10 * _tolerance(mesh)
    heights = (heights_above(corners, line) for line in lines)
    return any(((h.min(axis=1) < -tolerance) & (h.max(axis=1) > tolerance)).any() for h in heights)


def _levels(mesh: Mesh, lines: Lines) -> Array:
    """The y of the level lines within the mesh, ascending, with near repeats left out."""
    low, high, tolerance = mesh.points[:, 1].min(), mesh.points[:, 1].max(), _tolerance(mesh)
    ascending = np.sort([line[0, 1] for line in lines if is_level(line)])
    apart = np.diff(ascending, append=high) > tolerance
    return np.asarray(ascending[apart & (ascending > low + tolerance)])


def cells_after_cutting(mesh: Mesh, lines: Lines) -> int:
    """About how many cells `cut` would give."""
    corners, dipping = mesh.points[mesh.corners], [line for line in lines if not is_level(line)]
    places = [_levels(mesh, lines).searchsorted(corners[..., 1])]
    places += [(heights_above(corners, line) > 0).astype(int) for line in dipping]
    return len(mesh.corners) + 2 * int(np.ptp(places, axis=2).sum()) + 6 * sum(map(len, dipping))


def cut(
    mesh: Mesh, lines: Lines, vertical: Collection[str] = (), kept: Lines = (), snap: float = SNAP
) -> Mesh:
    """The mesh with edges along the lines.

    Points that a line would barely miss move onto it, which avoids slivers. Those on the lines
    `kept` stay, and so do those on boundaries other than the `vertical` ones.
    """
    done = list(kept)
    if len(levels := _levels(mesh, lines)):
        nearest = levels[((levels[1:] + levels[:-1]) / 2).searchsorted(mesh.points[:, 1])]
        mesh = _cut_at_levels(_snapped(mesh, nearest, vertical, done, snap), levels)
        done += level_lines(levels)
    left, right = mesh.points[:, 0].min() - 1, mesh.points[:, 0].max() + 1
    for line in (line for line in lines if not is_level(line)):
        mesh = _snapped(mesh, np.interp(mesh.points[:, 0], *line.T), vertical, done, snap)
        ends = [(min(left, line[0, 0] - 1), line[0, 1]), (max(right, line[-1, 0] + 1), line[-1, 1])]
        for start, end in pairwise(np.vstack([ends[0], line, ends[1]])):
            mesh = _cut_along(mesh, start, end)
        done.append(line)
    return mesh


def _snapped(mesh: Mesh, y: Array, vertical: Collection[str], kept: Lines, snap: float) -> Mesh:
    """The mesh with each point moved to its `y`, if that is near."""
    sides = normals(mesh).reshape(-1, 3, 2)
    twice_area = sides[:, 0, 0] * sides[:, 1, 1] - sides[:, 0, 1] * sides[:, 1, 0]
    least_height = twice_area / np.linalg.norm(sides, axis=2).max(axis=1)
    # A point moves too little to fold any of its cells, or to change the shape of the ground.
    max_shift = np.full(len(mesh.points), np.inf)
    np.minimum.at(max_shift, mesh.corners, least_height[:, None] / 5)
    held = _on(mesh, mesh.points, kept).any(axis=0)
    held[mesh.nodes(*(mesh.boundaries.keys() - vertical))] = True
    allowed = np.maximum(
        np.where(held, 0, 5 * snap * max_shift), np.minimum(_tolerance(mesh), max_shift)
    )
    points = mesh.points.copy()
    points[:, 1] = np.where(abs(y - points[:, 1]) < allowed, y, points[:, 1])
    return replace(mesh, points=points)


def _cut_along(mesh: Mesh, start: Array, end: Array) -> Mesh:
    """The mesh with each cell that a segment enters cut right through, in line with the segment."""
    length, tolerance = float(np.hypot(*(end - start))), _tolerance(mesh)
    direction = (end - start) / length
    along, across = np.array([direction, direction[::-1] * (-1, 1)]) @ (mesh.points - start).T
    across[abs(across) <= tolerance] = 0
    a, b = sides_of(mesh.corners).T
    crossed = across[a] * across[b] < 0
    fraction = across[a] / np.where(crossed, across[a] - across[b], np.inf)
    # The line runs through a cell between the places at which it crosses a side or meets a corner.
    places = np.where(
        crossed | (across[a] == 0), along[a] + fraction * (along[b] - along[a]), np.nan
    )
    first, last = (pick.reduce(places.reshape(-1, 3), axis=1) for pick in (np.fmin, np.fmax))
    sides = np.flatnonzero(crossed & ((last > tolerance) & (first < length - tolerance)).repeat(3))
    if not len(sides):
        return mesh
    one, other = mesh.points[a[sides]], mesh.points[b[sides]]
    return split(mesh, sides, one + fraction[sides, None] * (other - one))


def _cut_at_levels(mesh: Mesh, levels: Array) -> Mesh:
    """The mesh with edges along ascending `levels`, in strips, so that many levels cost little."""
    points = mesh.points.tolist()
    crossings: dict[tuple[int, int], list[int]] = {}

    def path(a: int, b: int) -> list[int]:
        """The points along an edge, both ends included."""
        if (points[a][1], a) > (points[b][1], b):
            return path(b, a)[::-1]
        if (a, b) not in crossings:
            (xa, ya), (xb, yb) = points[a], points[b]
            crossed = heights[bisect_right(heights, ya) : bisect_left(heights, yb)]
            crossings[a, b] = list(range(len(points), len(points) + len(crossed)))
            points.extend([xa + (xb - xa) * (y - ya) / (yb - ya), y] for y in crossed)
        return [a, *crossings[a, b], b]

    heights, y = levels.tolist(), mesh.points[mesh.corners, 1]
    first, last = levels.searchsorted(y.min(axis=1), "right"), levels.searchsorted(y.max(axis=1))
    parents = np.flatnonzero(first >= last).tolist()
    triangles = mesh.corners[parents].tolist()
    for cell in np.flatnonzero(first < last).tolist():
        a, b, c = mesh.corners[cell].tolist()
        perimeter = path(a, b)[1:] + path(b, c)[1:] + path(c, a)[1:]
        for low, high in pairwise([-math.inf, *heights[first[cell] : last[cell]], math.inf]):
            strip = [i for i in perimeter if low <= points[i][1] <= high]
            # Each strip is convex. Divide it from the corner whose diagonal is shortest.
            spans = [math.dist(points[i], points[strip[k - 2]]) for k, i in enumerate(strip)]
            apex = spans.index(min(spans))
            triangles += [
                [strip[apex], *pair] for pair in pairwise(strip[apex + 1 :] + strip[:apex])
            ]
            parents += [cell] * (len(strip) - 2)
    boundaries = {
        name: np.array(
            [pair for a, b in ends.tolist() for pair in pairwise(path(a, b))], np.int64
        ).reshape(-1, 2)
        for name, ends in mesh.boundaries.items()
    }
    labels = None if mesh.labels is None else mesh.labels[parents]
    return Mesh(np.array(points), np.array(triangles, dtype=np.int64), boundaries, labels)
