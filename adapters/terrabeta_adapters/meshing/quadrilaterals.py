"""Graded quadrilaterals in ground of any outline, for finite elements."""

from functools import partial
from itertools import combinations

import numpy as np

from terrabeta.plugin import Array, Section
from terrabeta_adapters.meshing.cut import Lines, heights_above
from terrabeta_adapters.meshing.fitted import distance_from_faces, fitted_mesh, size_of
from terrabeta_adapters.meshing.grid import Needs
from terrabeta_adapters.meshing.mesh import Mesh, sharp_corners

_CELLS_FOR_SLOPE, _CELLS_PER_BODY = 1500, 700  # By default.
_SIZE_PER_DISTANCE = 1.0  # From a face: a cell is twice as large at the slope's size from it.
_AT_CORNERS, _AT_EDGES = 0.3, 0.01  # The sizes at a slope's corner, and at a footing's edge.
_AT_SEAMS, _SEAM = 0.03, 0.05  # The size where a seam crops out, and its greatest thickness.
_GROWTH_FROM_POINTS = 2.5  # Of the size with the distance from those points.


def fitted_cells(section: Section, needs: Needs) -> int:
    """The default `cells`."""
    return round(_CELLS_FOR_SLOPE + _CELLS_PER_BODY * len(section.bodies) * (1 + needs.sharpness))


def graded_triangles(section: Section, strata: Lines, cells: int, moving: Lines = ()) -> Mesh:
    """The triangles that give about `cells` cells `in_thirds`.

    They grow with the distance from the faces and the singular points. They follow the
    `strata`, but not the mean lines of `moving` ones.
    """
    length, distance = size_of(section), distance_from_faces(section)
    corners, outcrops = sharp_corners(section), _outcrops_of_seams(section, [*strata, *moving])
    points = np.vstack([corners, outcrops, section.singular_points])
    least = [_AT_CORNERS * length] * len(corners) + [_AT_SEAMS * length] * len(outcrops)
    least += [
        _AT_EDGES * body.width
        for body in sorted(section.bodies, key=lambda b: b.centre)
        for _ in body.edges
    ]

    def size(scale: float, x: float, y: float) -> float:
        near = least + _GROWTH_FROM_POINTS * np.hypot(*(points - (x, y)).T)
        return scale * float(near.min(initial=length + _SIZE_PER_DISTANCE * distance(x, y)))

    scale = 0.2
    for _ in range(3):
        mesh = fitted_mesh(section, strata, partial(size, scale))
        scale *= (3 * len(mesh.corners) / cells) ** 0.5
    return mesh


def _outcrops_of_seams(section: Section, strata: Lines) -> Array:
    """The points (n, 2) where the surface crosses a line that has another close beside it."""
    points = np.linspace(section.surface[:-1], section.surface[1:], 400, axis=1).reshape(-1, 2)
    found = [np.empty((0, 2))]
    for top, bottom in combinations(strata, 2):
        crossings = points[np.flatnonzero(np.diff(heights_above(points, top) > 1e-9))]
        found.append(crossings[abs(heights_above(crossings, bottom)) < _SEAM * size_of(section)])
    return np.vstack(found)


def in_thirds(triangles: Mesh) -> Mesh:
    """Each triangle as three quadrilaterals, which lock less in plastic flow."""
    six = triangles.quadratic()
    corners, middles = six.connectivity[:, :3], six.connectivity[:, 3:]
    centres = len(six.points) + np.arange(len(corners)).repeat(3).reshape(-1, 3)
    quadrilaterals = np.stack([corners, middles, centres, np.roll(middles, 1, axis=1)], axis=-1)
    return Mesh(
        np.vstack([six.points, six.points[corners].mean(axis=1)]),
        quadrilaterals.reshape(-1, 4),
        {name: edges[:, [0, 2, 2, 1]].reshape(-1, 2) for name, edges in six.boundaries.items()},
    )
