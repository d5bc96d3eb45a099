"""A mesh that fits ground of any outline, with edges along the lines at which the soil jumps."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from terrabeta.plugin import Array, Section
from terrabeta_adapters.meshing.cut import Lines, cut, heights_above
from terrabeta_adapters.meshing.gmsh import triangulate
from terrabeta_adapters.meshing.mesh import Mesh, anticlockwise, named_boundaries

_NEAR = 1e-3  # Of the `size_of` the structure. A line that passes so near a point is bent to it.
_THIN = 0.02  # Of the same. gmsh would fill a thinner stratum with flat, obtuse triangles.

Sizes = Callable[[float, float], float]
"""The size of the cells at (x, y), in m."""


def needs_fitting(section: Section) -> bool:
    """Whether a section is anything but footings in a block, for which there are plainer meshes."""
    return bool({"uneven-ground", "no-footing", "partial-surcharge"} & section.features.keys())


def section_lines(section: Section) -> list[Array]:
    """The lines other than the strata's that no cell should straddle.

    They are the water table, and the depths of the skin and of open cracks.
    """
    depths = section.least_slide_depth, 0 if section.cracks == "full" else section.cracks
    lines = [section.surface - (0, depth) for depth in depths if depth]
    return [np.array(section.water.table, dtype=float), *lines] if section.water else lines


def size_of(section: Section) -> float:
    """The length in m that a mechanism scales with: the ground's relief, or a loaded width."""
    edges = [e for e in section.outline for s in section.surcharges if e.boundary == s.boundary]
    assert section.region
    depth = section.region.top - section.region.bottom
    widths = [body.width for body in section.bodies] + [abs(e.end[0] - e.start[0]) for e in edges]
    return max(float(np.ptp(section.surface[:, 1])), min(max(widths, default=0), depth)) or depth


def distance_from_faces(section: Section) -> Sizes:
    """The distance of a point from the nearest inclined or loaded stretch of the surface."""
    loaded = {each.boundary for each in section.surcharges}
    ends = [
        (edge.start, edge.end)
        for edge in section.outline
        if section.supports[edge.boundary] == "free"
        and (edge.start[1] != edge.end[1] or edge.boundary in loaded)
    ]
    ends += [((b.edges[0], b.base_level), (b.edges[1], b.base_level)) for b in section.bodies]
    starts, stops = np.array(ends or [*pairwise(section.surface)], dtype=float).transpose(1, 0, 2)
    return lambda x, y: float(_projections(np.array([x, y]), starts, stops)[1].min())


def fitted_mesh(section: Section, strata: Lines, sizes: Sizes) -> Mesh:
    """Triangles in the section, with edges exactly along the lines of the `strata`.

    They follow the `section_lines` too, except where those all but meet another line.
    """
    graph = _Graph(_border(section), _NEAR * size_of(section))
    assert section.region
    left, right = section.region.left, section.region.right
    for line in (*_apart(section, strata), *section_lines(section)):
        x, y = line[(left < line[:, 0]) & (line[:, 0] < right)].T
        first, last = np.interp([left, right], *line.T)
        graph.add(np.column_stack([np.r_[left, x, right], np.r_[first, y, last]]))
    points, corners = triangulate(graph.points, graph.border, sizes, graph.inner, precision=1e-3)
    corners = anticlockwise(points, corners)
    mesh = Mesh(points, corners, named_boundaries(points, corners, section))
    return cut(mesh, strata, kept=[*strata, *section_lines(section)], snap=0)


def _apart(section: Section, strata: Lines) -> list[Array]:
    """The lines that do not run close beside an earlier one, the surface, a base or the rock."""
    assert section.region
    x = np.linspace(section.region.left, section.region.right, 200)
    levels = [section.region.bottom, *(body.base_level for body in section.bodies)]
    others = [section.surface, *(np.array([[0.0, y]]) for y in levels)]
    chosen: list[Array] = []
    for line in strata:
        points = np.column_stack([x, np.interp(x, *line.T)])
        gaps = np.abs([heights_above(points, other) for other in (*others, *chosen)])
        if ((gaps > 1e-9) & (gaps < _THIN * size_of(section))).mean(axis=1).max() < 0.1:
            chosen.append(line)
    return chosen


def _border(section: Section) -> Array:
    """The corners of the soil in order, with those of the footings."""
    ring = [edge.start for edge in section.outline]
    for body in section.bodies:
        level = body.ground_level
        for x in body.edges:
            if all(np.hypot(x - a, level - b) > 1e-9 for a, b in ring):
                spans = pairwise([*ring, ring[0]])
                holds = [a[1] == b[1] == level and (a[0] < x) != (b[0] < x) for a, b in spans]
                ring.insert(holds.index(True) + 1, (x, level))
        if body.depth:
            on_top = [b == level and abs(a - body.centre) < body.width / 2 + 1e-9 for a, b in ring]
            first, *_, last = np.flatnonzero(on_top)
            ring[first + 1 : last] = [(ring[i][0], body.base_level) for i in (first, last)]
    return np.array(ring, dtype=float)


def _projections(point: Array, starts: Array, stops: Array) -> tuple[Array, Array]:
    """How far along each segment its nearest place to a point lies, and the distance from it."""
    along = stops - starts
    fractions = np.clip(((point - starts) * along).sum(axis=-1) / (along**2).sum(axis=-1), 0, 1)
    return fractions, np.linalg.norm(starts + fractions[:, None] * along - point, axis=-1)


def _cross(a: Array, b: Array) -> Array:
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


class _Graph:
    """Segments that meet only at their ends. What comes first stays, and later lines give way.

    gmsh's own fragments would either keep slivers or move the outline.
    """

    def __init__(self, border: Array, near: float) -> None:
        self.points, self._near, self._polygon = border, near, border
        self.border = [(i, (i + 1) % len(border)) for i in range(len(border))]
        self.inner: list[tuple[int, int]] = []

    def add(self, line: Array) -> None:
        """Add those parts of a line that lie inside the border."""
        for start, stop in pairwise(line):
            if np.hypot(*(stop - start)) > 0:
                places = (start + t * (stop - start) for t in self._meetings(start, stop))
                for a, b in pairwise([self._point_at(place) for place in places]):
                    if a is not None and b is not None:
                        self._join(a, b)

    @property
    def _ends(self) -> tuple[Array, Array]:
        starts, stops = self.points[np.transpose(self.border + self.inner)]
        return starts, stops

    def _meetings(self, start: Array, stop: Array) -> Array:
        """The fractions of a segment at which it ends, crosses another, or passes a point."""
        (starts, stops), along = self._ends, stop - start
        with np.errstate(divide="ignore", invalid="ignore"):
            turn = _cross(along, stops - starts)
            own, other = (_cross(starts - start, each) / turn for each in (stops - starts, along))
        crossings = own[(abs(own - 0.5) < 0.5) & (abs(other - 0.5) < 0.5)]
        passing, distances = _projections(self.points, start[None], stop[None])
        return np.unique([0, 1, *crossings, *passing[distances < self._near]])

    def _point_at(self, place: Array) -> int | None:
        """A point near a place: an old one, or a new one on a segment or in the soil."""
        distances = np.linalg.norm(self.points - place, axis=1)
        if distances.min() < 2 * self._near:
            return int(distances.argmin())
        (starts, stops), new = self._ends, len(self.points)
        fractions, distances = _projections(place, starts, stops)
        if distances[i := int(distances.argmin())] < self._near:
            place = starts[i] + fractions[i] * (stops[i] - starts[i])
            group, i = (
                (self.border, i) if i < len(self.border) else (self.inner, i - len(self.border))
            )
            group[i : i + 1] = [(group[i][0], new), (new, group[i][1])]
        elif not self._contains(place):
            return None
        self.points = np.vstack([self.points, place])
        return new

    def _join(self, a: int, b: int) -> None:
        middle = self.points[[a, b]].mean(axis=0)
        is_new = a != b and _projections(middle, *self._ends)[1].min() > self._near / 100
        if is_new and self._contains(middle):
            self.inner.append((a, b))

    def _contains(self, place: Array) -> bool:
        """Whether a vertical ray from a place crosses the border an odd number of times."""
        starts, stops = self._polygon - place, np.roll(self._polygon, -1, axis=0) - place
        spans = (starts[:, 0] <= 0) != (stops[:, 0] <= 0)
        return bool(np.sum(spans & (_cross(starts, stops) * (stops - starts)[:, 0] < 0)) % 2)
