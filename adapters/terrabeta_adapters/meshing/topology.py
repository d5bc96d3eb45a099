"""How the triangles of a mesh meet, and the operations that keep them conforming.

An edge belongs to the mesh; a side is an edge as one cell sees it. Corner i of cell e, and the
side that starts there, both have the number 3 e + i.
"""

import numpy as np

from terrabeta.plugin import Array
from terrabeta_adapters.meshing.mesh import Indices, Mesh, edge_keys, sides_of


def normals(mesh: Mesh) -> Array:
    """The outward normal of each side, as long as the side, (3 n, 2)."""
    start, end = mesh.points[sides_of(mesh.corners).T]
    return np.asarray((end - start)[:, ::-1] * (1, -1))


def _side_keys(mesh: Mesh) -> Indices:
    return edge_keys(sides_of(mesh.corners), len(mesh.points))


def twin_sides(mesh: Mesh) -> Indices:
    """For each side, the neighbouring cell's side on the same edge; on the boundary, itself."""
    _, first_side, edge = np.unique(_side_keys(mesh), return_index=True, return_inverse=True)
    twin = first_side[edge]
    second_sides = np.flatnonzero(twin != np.arange(len(twin)))
    twin[twin[second_sides]] = second_sides
    return np.asarray(twin)


def boundary_sides(mesh: Mesh, *names: str) -> Indices:
    """The sides that make up these boundaries."""
    keys = edge_keys(mesh.edges(*names), len(mesh.points))
    return np.flatnonzero(np.isin(_side_keys(mesh), keys))


def split(mesh: Mesh, sides: Indices, at: Array | None = None) -> Mesh:
    """The mesh with these sides divided, and their cells with them, the longest side first.

    Each is divided in its middle, or else `at` its point (sides, 2).
    """
    count = len(mesh.points)
    edges, first = np.unique(_side_keys(mesh)[sides], return_index=True)
    ends = np.column_stack(np.divmod(edges, count))
    points = np.vstack([mesh.points, mesh.points[ends].mean(axis=1) if at is None else at[first]])
    keys = edge_keys(ends, len(points))

    def middles(edges: Indices) -> Indices:
        """The new point on each edge, or -1."""
        wanted = edge_keys(edges, len(points))
        return np.where(np.isin(wanted, keys), count + keys.searchsorted(wanted), -1)

    corners, parents = mesh.corners.copy(), np.arange(len(mesh.corners))
    # Each pass bisects every cell that still has a new point on one of its sides.
    while (middle := middles(sides_of(corners)).reshape(-1, 3)).max() >= 0:
        cell = np.flatnonzero(middle.max(axis=1) >= 0)
        length = np.linalg.norm(np.diff(points[corners[cell][:, [0, 1, 2, 0]]], axis=1), axis=2)
        side = np.where(middle[cell] < 0, 0, length).argmax(axis=1)
        start, end, apex = (corners[cell, (side + i) % 3] for i in range(3))
        corners[cell] = np.column_stack([start, middle[cell, side], apex])
        corners = np.vstack([corners, np.column_stack([middle[cell, side], end, apex])])
        parents = np.append(parents, parents[cell])
    boundaries = {}
    for name, edges in mesh.boundaries.items():
        middle = middles(edges)
        halved = np.insert(edges, 1, middle, axis=1)[middle >= 0]
        boundaries[name] = np.vstack([edges[middle < 0], halved[:, :2], halved[:, 1:]])
    return Mesh(points, corners, boundaries, None if mesh.labels is None else mesh.labels[parents])


def mirrored(half: Mesh) -> Mesh:
    """The cells of a mesh of x >= 0, then their mirror images in the same order."""
    off_axis = half.points[:, 0] > 0
    image = np.arange(len(half.points))  # A point on the axis is its own image.
    image[off_axis] = len(half.points) + np.arange(off_axis.sum())
    return Mesh(
        np.vstack([half.points, half.points[off_axis] * (-1, 1)]),
        np.vstack([half.corners, image[half.corners[:, ::-1]]]),
        {name: np.vstack([ends, image[ends[:, ::-1]]]) for name, ends in half.boundaries.items()},
    )


def triangulated(mesh: Mesh) -> Mesh:
    """The mesh with any quadrilaterals cut in four: cut in two, they lock in undrained clay."""
    if mesh.kind == "triangle":
        return mesh
    centres = len(mesh.points) + np.arange(len(mesh.corners))
    return Mesh(
        np.vstack([mesh.points, mesh.points[mesh.corners].mean(axis=1)]),
        np.column_stack([sides_of(mesh.corners), centres.repeat(4)]),
        mesh.boundaries,
    )
