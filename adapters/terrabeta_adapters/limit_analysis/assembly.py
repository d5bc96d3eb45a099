"""The stress points of a section on a mesh: those of the cells, and those of the slip lines.

A slip line is a layer of no thickness, with a stress point for each node along it. One lies on each
fixed boundary. One lies along the footing's base and sides, in series with a contact that separates
under tension, unless it is bonded. Where the upper bound's velocity may jump between cells, two lie
in series, one of each cell's soil, so that the weaker one slips.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from terrabeta.plugin import Array, Body, Section
from terrabeta_adapters.limit_analysis.elements import Elements
from terrabeta_adapters.mechanics.tension import surface_angles
from terrabeta_adapters.meshing.mesh import Indices, Mesh, side_boundaries, sides_of
from terrabeta_adapters.meshing.topology import boundary_sides, normals, twin_sides

_SKIN_STRENGTH = 10  # The factor on the shear strength along a face, down to the least slide depth.


class StressPoints(NamedTuple):
    """The fields of `ProgramStructure`, and where each point lies."""

    nodes: Indices
    strain: Array
    driven: Array
    side: Indices
    """The side of a cell that each lies on; for those inside a cell, its first side."""
    along: Indices
    """Which of that side's nodes each lies at."""
    positions: Array
    """Where each samples a field that is linear in its cell."""


def _strain(gradients: Array) -> Array:
    """B (n, 3, 6) from the gradients (n, 3, 2) of three nodes, with compression positive."""
    x, y = -gradients[..., 0], -gradients[..., 1]
    rows = [np.stack(row, axis=2) for row in ((x, y), (x, -y), (y, x))]
    return np.stack(rows, axis=1).reshape(-1, 3, 6)


def stress_points(
    mesh: Mesh, elements: Elements, section: Section
) -> tuple[StressPoints, dict[str, slice]]:
    """All the stress points, and where among them each group lies. "base" is part of "footing"."""
    trace, count = elements.trace, len(elements.nodes)
    normal = normals(mesh) / trace.shape[1]

    def at_fractions(sides: Indices, fractions: Array) -> Array:
        start, end = mesh.points[sides_of(mesh.corners)[sides].T]
        return np.asarray(start + fractions[:, None] * (end - start))

    def slip_line(sides: Indices, along: Indices, outer: Indices | None = None) -> StressPoints:
        """A layer between the nodes of `sides` and `outer` ones, or else rock."""
        inner = trace[sides, along]
        beyond = inner if outer is None else outer
        # The strain is that of the jump in velocity. The third node is unused.
        signs = np.array([[-1], [0 if outer is None else 1], [0]])
        nodes = np.column_stack([inner, beyond, beyond])
        strain = _strain(normal[sides, None] * signs)
        positions = at_fractions(sides, elements.samples[along])
        return StressPoints(nodes, strain, np.zeros((len(sides), 3)), sides, along, positions)

    def places_on(*names: str) -> tuple[Indices, Indices]:
        sides, along = np.meshgrid(boundary_sides(mesh, *names), np.arange(trace.shape[1]))
        return sides.ravel(), along.ravel()

    first = 3 * np.arange(len(mesh.corners)).repeat(count // len(mesh.corners))
    strain, at_rest = _strain(elements.gradients), np.zeros((count, 3))
    inside = (elements.area_coordinates @ mesh.points[mesh.corners]).reshape(-1, 2)
    groups = {"cells": StressPoints(elements.nodes, strain, at_rest, first, 0 * first, inside)}

    # Where two cells have different nodes at one place, a new node joins their slip lines.
    twin, place = twin_sides(mesh), np.arange(trace.size).reshape(trace.shape)
    interior, facing = twin != np.arange(len(twin)), place[twin, ::-1]
    sides, along = np.nonzero(interior[:, None] & (trace != trace.ravel()[facing]))
    joins, join = np.unique(np.minimum(place, facing)[sides, along], return_inverse=True)
    first_new_node = elements.nodes.max() + 1
    groups["jumps"] = slip_line(sides, along, first_new_node + join)
    groups["rock"] = slip_line(*places_on(*section.boundaries("fixed")))

    on_base = np.zeros(0, dtype=bool)
    groups["footing"] = groups["separation"] = slip_line(*places_on())
    for footing in section.bodies:  # There is at most one.
        base, walls = places_on(footing.boundary), places_on(*side_boundaries(footing))
        sides, along = np.hstack([base, walls])
        layer = slip_line(sides, along, np.full_like(sides, first_new_node + len(joins)))
        on_base = np.arange(len(sides)) < len(base[0])
        acting_at = at_fractions(sides, elements.places[along])
        groups["footing"], groups["separation"] = _contact(layer, acting_at, on_base, footing)

    ends = np.cumsum([len(group.side) for group in groups.values()])
    slices = dict(zip(groups, map(slice, [0, *ends[:-1]], ends), strict=True))
    slices["base"] = slice(slices["footing"].start, slices["footing"].start + on_base.sum())
    return StressPoints(*map(np.concatenate, zip(*groups.values(), strict=True))), slices


def strengthen_skin(points: StressPoints, count: int, mesh: Mesh, section: Section) -> Indices:
    """Let the first points in the skin of a face carry more shear on planes parallel to it.

    A deeper slide hardly notices, since those are principal planes next to a free surface.
    Gives the points in the skin.
    """
    centroids = mesh.cells().centroids[points.side[:count] // 3]
    angles = surface_angles(section, centroids[:, 0])
    skin = np.flatnonzero((section.depth(centroids) < section.least_slide_depth) & (angles != 0))
    cos, sin = np.cos(2 * angles[skin, None]), np.sin(2 * angles[skin, None])
    difference, shear = points.strain[skin, 1], points.strain[skin, 2]
    points.strain[skin, 1] = cos * difference + sin * shear
    points.strain[skin, 2] = _SKIN_STRENGTH * (cos * shear - sin * difference)
    return skin


def _contact(
    layer: StressPoints, acting_at: Array, on_base: NDArray[np.bool_], footing: Body
) -> tuple[StressPoints, StressPoints]:
    """The `layer` along the footing, tied to it; and the points of separation.

    The footing is one node, the second of each tied point. Its unknowns are the horizontal velocity
    of the middle of its base, which sinks at 1, and its anticlockwise rotation times its width.
    Each point of separation has a node too, for the sliding of a smooth face and for the opening.
    """
    horizontal, vertical = layer.strain[..., 2], layer.strain[..., 3]
    x, y = ((acting_at - (footing.centre, footing.base_level)) / footing.width).T[..., None]
    on_base = on_base[:, None]
    # A smooth footing at the surface has nothing to sway against.
    sways = footing.sway == "free" and (footing.base == "rough" or footing.depth > 0)
    rotation = (footing.rotation == "free") * (x * vertical - y * horizontal)
    smooth = np.where(on_base, footing.base == "smooth", footing.sides == "smooth")
    sliding = smooth * np.where(on_base, horizontal, vertical)
    opening = (not footing.bonded) * np.where(on_base, -vertical, np.sign(x) * horizontal)
    nodes = layer.nodes.max() + 1 + np.arange(len(x))
    tied = layer._replace(
        nodes=np.column_stack([layer.nodes[:, :2], nodes]),
        strain=np.dstack([layer.strain[..., :2], sways * horizontal, rotation, sliding, opening]),
        driven=-vertical,
    )
    separation = np.zeros_like(layer.strain)
    separation[:, 0, 1] = -opening[:, 0]  # The opening, as a volumetric strain.
    gaps = layer._replace(nodes=nodes.repeat(3).reshape(-1, 3), strain=separation)
    return tied, StressPoints._make(field[:0] for field in gaps) if footing.bonded else gaps
