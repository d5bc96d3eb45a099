"""Triangles with fans where stress and velocity are singular: at footings' edges and corners."""

from itertools import pairwise

import numpy as np
from scipy.spatial import KDTree

from terrabeta.plugin import Array, Section
from terrabeta_adapters.meshing.cut import Lines, is_level, sides_along
from terrabeta_adapters.meshing.gmsh import triangulate
from terrabeta_adapters.meshing.mesh import (
    Indices,
    Mesh,
    anticlockwise,
    distance_to_segment,
    named_boundaries,
    sharp_corners,
    side_boundaries,
    sides_of,
)
from terrabeta_adapters.meshing.topology import boundary_sides, normals, split, twin_sides

# The starting mesh is coarse, since refinement follows. Lengths are in effective widths.
_FAN_RADIUS = 0.35  # Under a half, so that a footing's two fans do not meet.
_FAN_CELLS = 10
_SMALLEST_SIZE, _SIZE_PER_DISTANCE = 0.25, 0.55  # Of the cells outside the fans.
_WIDEST_ANGLE = 0.3  # In radians, of a fan in a user's mesh: about pi / _FAN_CELLS.
_WIDEST_AT_OUTCROP, _WIDEST_AT_BEND = 0.6, 1.8


def is_symmetric(section: Section) -> bool:
    """Whether the section, with the names of its boundaries, is its own mirror image in x = 0."""
    force = section.forces[0]
    edges = {(edge.boundary, frozenset([edge.start, edge.end])) for edge in section.outline}
    images = {(name, frozenset((-x, y) for x, y in ends)) for name, ends in edges}
    off_centre = section.bodies[0].centre or force.inclination or force.eccentricity
    return edges == images and not off_centre


def fan_centres(mesh: Mesh, section: Section) -> Indices:
    """Where a body's base meets its side or the free surface, and the `sharp_corners`."""
    bases = mesh.nodes(*(body.boundary for body in section.bodies))
    beside = mesh.nodes(*section.boundaries("free"), *side_boundaries(*section.bodies))
    distances = np.linalg.norm(mesh.points[beside, None] - sharp_corners(section), axis=2)
    return np.union1d(np.intersect1d(bases, beside), beside[(distances < 1e-9).any(axis=1)])


def fan_rays(mesh: Mesh, section: Section) -> Indices:
    """The sides that meet at the centre of a fan."""
    return np.flatnonzero(np.isin(sides_of(mesh.corners), fan_centres(mesh, section)).any(axis=1))


def with_fans(mesh: Mesh, section: Section) -> Mesh:
    """Any mesh of triangles, with its wide angles at the `fan_centres` split into fans."""
    return _fanned(mesh, fan_centres(mesh, section), _WIDEST_ANGLE)


def with_fans_on_lines(mesh: Mesh, section: Section, lines: Lines) -> Mesh:
    """The mesh with a fan wherever a line that it follows bends, or meets the free surface.

    The body force changes there, and one or two cells cannot balance that without tension. Nor can
    they balance a horizontal one where the surface meets a roller.
    """
    sides, free = sides_along(mesh, lines), mesh.nodes(*section.boundaries("free"))
    inside = np.unique(sides_of(mesh.corners)[sides[twin_sides(mesh)[sides] != sides]])
    rollers = mesh.nodes(*section.boundaries("roller")) if section.seismic else inside
    mesh = _fanned(mesh, np.intersect1d(np.union1d(inside, rollers), free), _WIDEST_AT_OUTCROP)
    if not (bends := [line for line in lines if not is_level(line)]):
        return mesh
    distances = KDTree(np.vstack(bends)).query(mesh.points[inside])[0]
    return _fanned(mesh, inside[distances < 1e-6], _WIDEST_AT_BEND)


def _fanned(mesh: Mesh, centres: Indices, widest: float) -> Mesh:
    while True:
        leaving = (normals(mesh) @ [1, 1j]).reshape(-1, 3)
        arriving = np.roll(leaving, 1, axis=1)
        angles = abs(np.angle(-arriving / leaving))
        at_centre = np.isin(mesh.corners, centres)
        cells, corners = np.nonzero(at_centre & (angles > widest))
        if not cells.size:
            return mesh
        opposite_sides = 3 * cells + (corners + 1) % 3
        mesh = split(mesh, opposite_sides)


def coarse_mesh(section: Section, half: bool = False) -> Mesh:
    """Triangles that grow with the distance from the footing, in a block of ground.

    With `half`, which needs a section that `is_symmetric`, they fill x >= 0 alone.
    """
    footing, ground = section.bodies[0], _clockwise_from_footing(section)
    # Meyerhof's effective width, kept from vanishing as the load nears an edge.
    width = max(footing.width - 2 * abs(section.forces[0].eccentricity), footing.width / 100)
    centres = section.singular_points
    room = min(distance_to_segment(centres, *ends).min() for ends in pairwise(ground))
    if half:
        axis = [(0, ground[:, 1].min()), (0, centres[0, 1])]
        centres, ground = centres[1:], np.vstack([ground[ground[:, 0] > 0], axis])
        room = min(room, centres[0, 0])
    radius = min(_FAN_RADIUS * width, 0.8 * room)
    angles = np.linspace(np.pi, 0, _FAN_CELLS + 1)
    below = radius * np.column_stack([np.cos(angles), -np.sin(angles)])
    below[[0, -1], 1] = 0
    rim_above, border_above = _above_base(below, footing.depth)

    def around_footing(above: Array) -> list[Array]:
        """For each fan in turn, the points below the base's level and those `above` it."""
        right = centres[-1] + np.vstack([below, above])
        return [right] if half else [centres[0] + np.vstack([above[::-1] * (-1, 1), below]), right]

    rims, border = around_footing(rim_above), np.vstack([*around_footing(border_above), ground])
    points, corners = _triangulate(border / width, section.singular_points / width)
    points = width * points
    for centre, rim in zip(centres, rims, strict=True):
        distances = np.linalg.norm(points - rim[:, None], axis=2)
        on_rim, new = distances.argmin(axis=1), distances.min(axis=1) > 1e-9 * width
        on_rim[new] = len(points) + 1 + np.arange(new.sum())
        corners = np.vstack([corners, [(len(points), a, b) for a, b in pairwise(on_rim)]])
        points = np.vstack([points, centre, rim[new]])
    corners = anticlockwise(points, corners)
    boundaries = named_boundaries(points, corners, section)
    if half:  # The axis of symmetry is no boundary.
        boundaries = {name: e[points[e, 0].max(axis=1) > 0] for name, e in boundaries.items()}
    mesh = Mesh(points, corners, boundaries)
    mesh = with_fans(mesh, section) if footing.depth else mesh
    # Refinement cannot tell that a long side under the footing holds back the lower bound in sand.
    return split(mesh, boundary_sides(mesh, footing.boundary))


def _clockwise_from_footing(section: Section) -> Array:
    """The outline's corners, from the right end of the edge that holds the footing to its left."""
    ring, x = np.array([edge.start for edge in section.outline]), section.bodies[0].centre
    following = np.roll(ring, -1, axis=0)
    if np.sum(ring[:, 0] * following[:, 1] - ring[:, 1] * following[:, 0]) > 0:
        ring = ring[::-1]
    before = np.roll(ring, 1, axis=0)
    holds = (before[:, 0] < x) & (x < ring[:, 0]) & (before[:, 1] == 0) & (ring[:, 1] == 0)
    return np.roll(ring, -holds.argmax(), axis=0).astype(float)


def _above_base(below: Array, depth: float) -> tuple[Array, Array]:
    """How the right fan's rim goes on from its half circle `below`, about the fan's centre.

    Gives the rim's further points, and those of the border of the cells outside the fan.
    """
    radius, top = below[-1, 0], np.array([(0, depth)])
    if depth > 1.25 * radius:  # The rim ends on the footing's side.
        arc = np.vstack([below[-2 : _FAN_CELLS // 2 : -1] * (1, -1), (0, radius)])
        return arc, np.vstack([arc, top])
    if depth:  # The fan reaches the surface.
        # gmsh would divide a longer piece of the rim, which the fan's cell would not match.
        pieces = int(np.ceil(_FAN_CELLS * depth / (np.pi * radius)))
        upright = np.linspace(below[-1], (radius, depth), pieces + 1)[1:]
        return np.vstack([upright, top]), upright
    return below[:0], below[:0]


def _triangulate(border: Array, singular_points: Array) -> tuple[Array, Indices]:
    """gmsh's points and triangles in a polygon, graded towards the singular points."""

    def size(x: float, y: float) -> float:
        distance = min(np.hypot(x - x0, y - y0) for x0, y0 in singular_points)
        return float(max(_SMALLEST_SIZE, _SIZE_PER_DISTANCE * distance))

    return triangulate(border, [*pairwise([*range(len(border)), 0])], size)
