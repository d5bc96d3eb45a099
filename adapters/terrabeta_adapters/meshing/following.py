"""A realisation of random boundaries between strata, on a mesh that is cut along them.

Each cell then holds one stratum, so that a seam of any thickness keeps its strength.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from terrabeta.plugin import Array, Ground, Layering, Section, SoilOutline
from terrabeta_adapters.meshing.cut import cut, fixed_lines, moving_lines
from terrabeta_adapters.meshing.fitted import section_lines
from terrabeta_adapters.meshing.mesh import Indices, Mesh

_STEP = 0.25  # In standard deviations. A shorter difference would feel the cells that are crossed.


def cut_at(mesh: Mesh, section: Section, soil: SoilOutline, movements: Array, snap: float) -> Mesh:
    """Triangles that follow the fixed lines, cut along the moving ones and labelled by parent."""
    assert soil.moving
    return cut(
        replace(mesh, labels=np.arange(len(mesh.corners))),
        moving_lines(soil.moving, movements),
        kept=[*fixed_lines(soil), *section_lines(section)],
        snap=snap,
    )


class Unmixed:
    """One realisation on cells that follow its strata, each of which has one of the `parents`."""

    def __init__(self, soil: SoilOutline, mixed: Ground, mesh: Mesh, parents: Indices) -> None:
        assert soil.moving and mixed.layering
        self._deviations, self._mixed = soil.moving.deviations, mixed
        strata = soil.moving.stratum_at(mesh.cells().centroids, mixed.layering.movements)
        self._places = strata, parents
        properties = mixed.layering.properties.items()
        self.ground = Ground({name: v[self._places] for name, v in properties}, mixed.loads)

    def pullback(self, derivatives: Ground, response: Callable[[Ground], float]) -> Ground:
        """The derivatives by the solver's own ground, from those by this one.

        Those by the boundaries are central differences of the `response` to the solver's ground.
        """
        layering = self._mixed.layering
        assert layering
        by_stratum = {name: np.zeros(layering.properties[name].shape) for name in derivatives}
        for name, values in derivatives.items():
            np.add.at(by_stratum[name], self._places, values)

        def moved(step: Array) -> float:
            there = replace(layering, movements=layering.movements + step)
            return response(replace(self._mixed, layering=there))

        steps = _STEP * np.diag(self._deviations)
        by_movement = np.array([(moved(step) - moved(-step)) / (2 * step.sum()) for step in steps])
        by_cell = {name: values.sum(axis=0) for name, values in by_stratum.items()}
        return Ground(by_cell, derivatives.loads, Layering(by_stratum, by_movement))
