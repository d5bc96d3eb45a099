"""An optimum as fields on the mesh."""

import numpy as np

from terrabeta.plugin import Array, Ground
from terrabeta_adapters.limit_analysis.bound import Bound
from terrabeta_adapters.limit_analysis.socp.program import Optimum
from terrabeta_adapters.limit_analysis.strength import StrengthBound

Fields = tuple[dict[str, Array], dict[str, Array]]
"""Values by point and by cell, as `Mesh.to_meshio` takes them."""


def mechanism(bound: Bound, soil: Ground, optimum: Optimum) -> Fields:
    """The upper bound's velocity, and each cell's rates of dissipation, shear and cracking."""
    point = bound.mesh.corners.ravel()
    # At the footing's edges each cell has a velocity of its own, and their mean is shown.
    velocity = np.zeros((len(bound.mesh.points), 3))
    np.add.at(velocity[:, :2], point, optimum.velocity[bound.elements.trace[:, 0]])
    velocity /= np.bincount(point)[:, None]
    rates = {
        "dissipation": bound.dissipation(soil, optimum),
        "shear_rate": optimum.shear_rate,
        "opening_rate": optimum.opening,
    }
    in_cells = {name: bound.per_area(values) for name, values in rates.items()}
    return {"velocity": velocity}, in_cells | _speed(bound, optimum)


def stress_field(bound: Bound, soil: Ground, optimum: Optimum) -> Fields:
    """The lower bound's mean stress in each cell, and the fraction of the strength that it uses."""
    count = len(bound.mesh.corners)
    p, s1, s2 = optimum.stress[bound.groups["cells"]].reshape(count, -1, 3).mean(axis=1).T
    data = bound.data_at(soil, optimum)
    k, m = (
        v[bound.groups["cells"]].reshape(count, -1).mean(axis=1)
        for v in (data.cohesion, data.friction)
    )
    strength = k + m * p
    used = np.divide(np.hypot(s1, s2), strength, out=np.ones(count), where=strength > 0)
    stress = -np.column_stack([p + s1, p - s1, s2])
    return {}, {"stress": stress, "utilisation": np.minimum(used, 1)} | _speed(bound, optimum)


def _speed(bound: Bound, optimum: Optimum) -> dict[str, Array]:
    """The speed of each cell in a slide, which the lower bound's dual has too."""
    if not isinstance(bound, StrengthBound):
        return {}
    return {"speed": np.linalg.norm(bound.velocities(optimum), axis=1)}
