"""The fields and the load-settlement curve of an analysis."""

from typing import TYPE_CHECKING

import numpy as np

from terrabeta.plugin import Array

if TYPE_CHECKING:
    import meshio

    from terrabeta_adapters.dolfinx.fem.load_path import LoadPath
    from terrabeta_adapters.dolfinx.fem.stages import Analysis


def fields(analysis: "Analysis", path: "LoadPath") -> "meshio.Mesh":
    """Displacements in m at the points; mean stresses in kPa and plastic strain in the cells."""
    system, initial = analysis.model.system, analysis.initial_stress
    stress = initial + path.elastic.stress
    if path.steps:
        stress = np.tensordot(path.end.weights, [initial, *(step.stress for step in path.steps)], 1)
    values = {f"stress_{name}": stress[:, i] for i, name in enumerate(("xx", "yy", "xy", "zz"))}
    values["plastic_strain"] = _equivalent_plastic_strain(analysis, path, stress - initial)
    area = system.volume[: system.cells].sum(axis=1)
    means = {name: system.integrate(at_points) / area for name, at_points in values.items()}
    displacement = (system.nodal @ path.displacement).reshape(-1, 2)
    return system.mesh.to_meshio({"displacement": np.pad(displacement, ((0, 0), (0, 1)))}, means)


def mechanism(analysis: "Analysis") -> "meshio.Mesh":
    """The flow at failure by strength reduction, on an arbitrary scale."""
    system, flow = analysis.model.system, analysis.flow
    velocity = (system.nodal @ flow.velocity).reshape(-1, 2)
    in_cells = {
        "shear_rate": system.integrate(flow.multiplier + flow.opening)
        / system.volume[: system.cells].sum(axis=1),
        "speed": np.linalg.norm(velocity[system.mesh.connectivity].mean(axis=1), axis=1),
    }
    return system.mesh.to_meshio({"velocity": np.pad(velocity, ((0, 0), (0, 1)))}, in_cells)


def _equivalent_plastic_strain(analysis: "Analysis", path: "LoadPath", change: Array) -> Array:
    """sqrt(2/3 e:e), for the deviatoric strain e that the `change` of stress does not explain."""
    system, soil = analysis.model.system, analysis.soil
    G = np.repeat(soil["E"] / (2 + 2 * soil["nu"]), system.points)
    in_soil, zero = slice(len(G)), np.zeros_like(G)
    strain = system.as_stress(system.strains(path.displacement))[in_soil] * (1, 1, 0.5, 1)
    plastic = strain - change[in_soil] / (2 * G[:, None])
    normal, shear = plastic[:, [0, 1, 3]], plastic[:, 2]
    yielded = np.any(
        [zero, *((step.multiplier + step.opening)[in_soil] for step in path.steps)], axis=0
    )
    return np.asarray(np.sqrt(2 * normal.var(axis=1) + 4 / 3 * shear**2) * yielded)


def curve(analysis: "Analysis", *, to_failure: bool) -> dict[str, Array]:
    """The largest settlement against the gross pressure, up to failure or to the full load."""
    model, path = analysis.model, analysis.failure if to_failure else analysis.settlement
    forces, displacements = path.loads, path.displacements
    if not to_failure:  # The last step passes the full load, so the path's end replaces it.
        kept = max(len(forces) - 1, 1)
        forces = np.r_[forces[:kept], 1] * analysis.net_loads.sum()
        displacements = np.vstack([displacements[:kept], path.displacement])
    movements = (model.system.rigid @ displacements.T).reshape(len(model.areas), 3, -1)
    settlements = 0 - movements[:, 1:].mean(axis=1)  # Plain negation would start the table at -0.
    start = -analysis.resting.reshape(-1, 3)[:, 1:].sum()
    if to_failure:
        start = analysis.start + analysis.actions.weight.sum()
    pressure = (start + forces) / model.areas.sum()
    return {"settlement": settlements.max(axis=0), "pressure": pressure}
