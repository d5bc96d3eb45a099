"""The slide of cohesionless soil in a skin of no depth, which no cell is thin enough to show.

Next to a free surface the stresses on parallel planes grow in proportion to the depth. With the
body force b and the outward normal n, the factor on strength is therefore exactly

    tan(phi) (-b . n - ru gamma / n_y) / |b x n|.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from terrabeta.plugin import Array, warn
from terrabeta_adapters.mechanics.dilation import equivalent_strength
from terrabeta_adapters.mechanics.tension import LEAST_FACTOR

_FAR_BELOW = 0.9  # Times the factor of the mechanism that the cells show.
_STEP = 1e-30  # f'(x) = Im f(x + ih) / h has no cancellation, so h may be this small.


class SkinSlide(NamedTuple):
    """The least factor of any stretch of the surface, and its derivatives in the cell there."""

    factor: float
    cell: int
    by_soil: Mapping[str, float]
    by_force: Array


def _factors(values: Mapping[str, Any], normal: Array) -> Any:
    phi = equivalent_strength(0, values["phi"], values["psi"])[1]
    pressing = -values["x"] * normal[0] - values["y"] * normal[1]
    pressing -= values.get("ru", 0) * values["gamma"] / np.maximum(normal[1], 1e-9)
    driving = values["x"] * normal[1] - values["y"] * normal[0]
    return np.tan(phi * (np.pi / 180)) * pressing / (driving * np.sign(driving.real) + 1e-12)


def skin_slide(
    cells: NDArray[np.int64], normals: Array, soil: Mapping[str, Array], force: Array
) -> SkinSlide | None:
    """For the `bare_sides` of a mesh and a body force (cells, 2); None if all have cohesion."""
    loose = soil["c"][cells] == 0
    if not loose.any():
        return None
    cells, normals = cells[loose], normals[loose].T
    names = [name for name in ("phi", "psi", "gamma", "ru") if name in soil]
    values = {name: soil[name][cells] for name in names}
    values |= {"x": force[cells, 0], "y": force[cells, 1]}
    worst = int((factors := _factors(values, normals)).argmin())
    own = {name: each[worst] for name, each in values.items()}
    in_range = factors[worst] > LEAST_FACTOR
    slopes = {
        name: in_range * _factors(own | {name: value + 1j * _STEP}, normals[:, worst]).imag / _STEP
        for name, value in own.items()
    }
    by_force = np.array([slopes.pop("x"), slopes.pop("y")])
    return SkinSlide(max(float(factors[worst]), LEAST_FACTOR), int(cells[worst]), slopes, by_force)


def warn_of_skin(skin: SkinSlide | None, of_cells: float) -> None:
    """Say so where the factor is not that of the mechanism that is drawn."""
    if skin and skin.factor < _FAR_BELOW * of_cells:
        warn(
            "The factor of safety is that of cohesionless soil that ravels where it crops out, "
            "which the figures are too coarse to show. If so shallow a slide does not matter, "
            "give problem.least_slide_depth and use limit analysis.",
            code="skin-slide",
        )
