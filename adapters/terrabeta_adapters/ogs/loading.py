"""The stress in the ground at rest, and the forces on the footings."""

import numpy as np

from terrabeta.plugin import Array, Ground, Section, actions_of
from terrabeta_adapters.mechanics.movements import rigid_forces, surcharge_forces
from terrabeta_adapters.meshing import Mesh

_GAUSS = np.array([(-1, -1), (-1, 1), (1, -1), (1, 1)]) / np.sqrt(3)
_CORNERS = np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)])
_SHAPE_FUNCTIONS = {4: (1 + _GAUSS[:, None] * _CORNERS).prod(axis=2) / 4, 3: np.eye(3) / 2 + 1 / 6}
"""The weights of a cell's 4 or 3 corners at each Gauss point, in the order of OpenGeoSys."""


def stress_at_rest(mesh: Mesh, section: Section, ground: Ground) -> Array:
    """The stress (xx, yy, zz, xy) at each Gauss point of each cell, tension positive.

    The unit weight may differ between cells only in a grid, which runs row by row from the top.
    """
    gamma, corner_depths = ground["gamma"], section.depth(mesh.points[mesh.corners])
    depths = corner_depths @ _SHAPE_FUNCTIONS[mesh.corners.shape[1]].T
    vertical = section.surcharge + gamma[:, None] * depths
    if np.ptp(gamma):
        top, height = corner_depths.min(axis=1), np.ptp(corner_depths, axis=1)
        weights = (gamma * height).reshape(-1, np.count_nonzero(top == 0))  # (rows, columns)
        weight_above = (weights.cumsum(axis=0) - weights).ravel()
        vertical += (weight_above - gamma * top)[:, None]
    horizontal = ground["k0"][:, None] * vertical
    return -np.stack([horizontal, vertical, horizontal, np.zeros_like(vertical)], axis=-1)


def edge_forces(section: Section, loads: Array) -> dict[str, Array]:
    """Forces at the left and right edge of each footing in turn, in kN/m with y up.

    A footing starts with the surcharge on it, `resting`; the rest of its load is then added.
    """
    resting = surcharge_forces(section).reshape(-1, 3)[:, 1:].ravel()
    forces = rigid_forces(section, *actions_of(section, loads)[:3]).reshape(-1, 3)
    x, y = np.repeat(forces[:, 0] / 2, 2), forces[:, 1:].ravel()
    return {"resting": resting, "added_x": x, "added_y": y - resting}
