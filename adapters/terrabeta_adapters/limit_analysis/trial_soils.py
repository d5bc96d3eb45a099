"""The ground to which a mesh is adapted: the mean soil, and random soils near failure.

They decide only where the cells go. So each strength is taken as lognormal, and its field as a
smooth one with the study's correlation lengths.
"""

import numpy as np

from terrabeta.plugin import Array, Ground, SoilOutline, soil_defaults
from terrabeta_adapters.limit_analysis.bound import PROPERTIES
from terrabeta_adapters.limit_analysis.loading import LoadStatistics
from terrabeta_adapters.meshing import Mesh

_WAVES = 64  # In a trial field, enough for their sum to be nearly normal.
_INDEX = 2.5  # The soil's usual part of a reliability index. The load has the rest.
_MOST_COV = {"c": 1.0, "phi": 0.2}  # Beyond these a lognormal would give absurd strengths.


def soil_names(soil: SoilOutline) -> list[str]:
    """The given properties to which a mesh is adapted."""
    optional = "gamma_saturated", "ru", "tensile_strength"
    return [*PROPERTIES, *(name for name in optional if name in soil.profiles)]


def mean_ground(soil: SoilOutline, loads: LoadStatistics, mesh: Mesh) -> Ground:
    """The mean of each property at the cells' centroids, and of each load."""
    centroids = mesh.cells().centroids
    means = {name: soil.mean_at(name, centroids) for name in soil_names(soil)}
    defaults = soil_defaults(soil.profiles, ["tensile_strength"], movements=False)
    return Ground(means | {name: each(means) for name, each in defaults.items()}, loads.means)


def random_strengths(soil: SoilOutline) -> dict[str, tuple[float, float]]:
    """The correlation lengths in m of each random strength, be it a field or not."""
    by_stratum = np.inf, min(soil.boundaries, default=np.inf)
    return {n: soil.correlation_lengths.get(n, by_stratum) for n in _MOST_COV if n in soil.covs}


def near_failure(
    soil: SoilOutline,
    loads: LoadStatistics,
    centroids: Array,
    mean: Ground,
    derivatives: Ground,
    rng: np.random.Generator,
) -> Ground:
    """A random soil on the linearised limit surface, given the capacity's `derivatives` at `mean`.

    Each field is u @ modes. The part of u along the capacity's gradient is set to -`_INDEX`.
    Random loads other than the vertical force are drawn with an exaggerated variance.
    """
    drawn = loads.means.copy()
    if loads.deviations.any():
        drawn += loads.deviations * np.clip(_INDEX * rng.standard_normal(len(drawn)), -3, 3)
    modes = {
        name: np.sqrt(np.log1p(min(soil.covs[name], _MOST_COV[name]) ** 2))
        * _spectral_modes(centroids / lengths, rng)
        for name, lengths in random_strengths(soil).items()
    }
    gradient = np.array([modes[name] @ (mean[name] * derivatives[name]) for name in modes])
    normal = gradient / (np.linalg.norm(gradient) or 1)
    u = rng.standard_normal(normal.shape)
    u -= (np.vdot(u, normal) + _INDEX) * normal
    varied = {name: mean[name] * np.exp(u[i] @ modes[name]) for i, name in enumerate(modes)}
    return Ground({**mean, **varied}, drawn)


def _spectral_modes(points: Array, rng: np.random.Generator) -> Array:
    """The modes (2 `_WAVES`, n) of a field of correlation exp(-r^2), by the spectral method."""
    phases = np.sqrt(2) * rng.standard_normal((_WAVES, 2)) @ points.T
    return np.asarray(np.vstack([np.cos(phases), np.sin(phases)]) / np.sqrt(_WAVES))
