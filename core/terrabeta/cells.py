"""Where a solver wants the soil's values, and the values it gets."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]


class Region(NamedTuple):
    """A rectangle in m, with y up and 0 at the surface."""

    left: float
    right: float
    bottom: float
    top: float


@dataclass(frozen=True, eq=False)
class Cells:
    """A solver's cells: `centroids` (n, 2) in m, and `corners` (n, k, 2) where it knows them.

    Corners go round the cell. Among quadrilaterals, a triangle repeats its last corner.
    In three dimensions a cell is a prism: it has that shape between its least and its greatest
    `z` (n, 2), which runs across the section from the middle of the ground.
    """

    centroids: Array
    corners: Array | None = None
    z: Array | None = None

    def __post_init__(self) -> None:
        centroids = np.asarray(self.centroids, dtype=float)
        if centroids.shape[1:] != (2,) or not centroids.size or not np.isfinite(centroids).all():
            raise ValueError("Cells need finite centroids of shape (n, 2), with n at least 1.")
        object.__setattr__(self, "centroids", centroids)
        if self.z is None:
            del vars(self)["z"]  # Stored solves know plane cells by a pickle that has no z.
        else:
            z = np.asarray(self.z, dtype=float)
            if z.shape != centroids.shape or not np.isfinite(z).all():
                raise ValueError("Cells in three dimensions need a finite z of shape (n, 2).")
            object.__setattr__(self, "z", z)

    @classmethod
    def from_mesh(cls, points: ArrayLike, connectivity: ArrayLike) -> Self:
        """Polygons from `points` (m, 2) and the numbers (n, k) of each one's corners."""
        corners = np.asarray(points, dtype=float)[np.asarray(connectivity, dtype=int)][..., :2]
        local = corners - corners[:, :1]
        following = np.roll(local, -1, axis=1)
        weights = _cross(local, following)[..., None]
        offsets = ((local + following) * weights).sum(axis=1) / (3 * weights.sum(axis=1))
        return cls(corners[:, 0] + offsets, corners)

    def __len__(self) -> int:
        return len(self.centroids)

    def take(self, rows: Any) -> "Cells":
        """The cells at a numpy index."""
        corners, z = (None if each is None else each[rows] for each in (self.corners, self.z))
        return Cells(self.centroids[rows], corners, z)

    @property
    def points(self) -> Array:
        """The centroids with all their coordinates: (n, 2), or (n, 3) with z."""
        if self.z is None:
            return self.centroids
        return np.column_stack([self.centroids, self.z.mean(axis=1)])

    @property
    def areas(self) -> Array | None:
        """Each cell's area in the section in m2, where the corners are known."""
        if self.corners is None:
            return None
        local = self.corners - self.corners[:, :1]
        return np.asarray(np.abs(_cross(local, np.roll(local, -1, axis=1)).sum(axis=1)) / 2)

    def fraction_below(self, heights: Array) -> tuple[Array, Array]:
        """The share of each cell below a line, and its derivative by a rise of that line.

        `heights` (n, k) is the line's y above or below each corner. Both results are (n,).
        """
        assert self.corners is not None
        depths, local = heights - self.corners[..., 1], self.corners - self.corners[:, :1]
        fraction, slope, area = np.zeros((3, len(self)))
        for i in range(1, depths.shape[1] - 1):  # A fan of triangles covers the cell.
            weight = np.abs(_cross(local[:, i], local[:, i + 1]))
            own, own_slope = _positive_share(np.sort(depths[:, [0, i, i + 1]], axis=1))
            fraction, slope, area = (
                fraction + weight * own,
                slope + weight * own_slope,
                area + weight,
            )
        return fraction / area, slope / area

    @property
    def region(self) -> Region:
        """The smallest rectangle that holds the cells."""
        x, y = (self.centroids if self.corners is None else self.corners.reshape(-1, 2)).T
        return Region(float(x.min()), float(x.max()), float(y.min()), float(y.max()))


def _positive_share(values: Array) -> tuple[Array, Array]:
    """Where a linear function is positive on triangles, from its rising values (n, 3) at corners.

    Gives the share of the area, and its derivative by a constant added to the function.
    """
    low, middle, high = values.T
    # The zero line cuts off a similar triangle at the highest corner, or else at the lowest.
    at_top = middle <= 0
    tip = np.where(at_top, np.maximum(high, 0), np.maximum(-low, 0))
    spans = np.maximum((high - low) * np.where(at_top, high - middle, middle - low), 1e-300)
    corner = tip**2 / spans
    return np.where(at_top, corner, 1 - corner), 2 * tip / spans


def _cross(a: Array, b: Array) -> Array:
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


@dataclass(frozen=True, eq=False)
class Layering:
    """The strata of one realisation, unmixed, for a solver that follows their random boundaries."""

    properties: Mapping[str, Array]
    """(strata, cells): what each stratum would have in each cell."""
    movements: Array
    """The rise in m of each movement of `MovingStrata`."""

    def take(self, rows: Any) -> "Layering":
        """The realisations of a batch at a numpy index."""
        properties = {name: values[rows] for name, values in self.properties.items()}
        return Layering(properties, self.movements[rows])


@dataclass(frozen=True, eq=False)
class Ground(Mapping[str, Array]):
    """One realisation: `ground["E"]` has a value for each cell, `loads` one for each load.

    All is in base units. In a batch, every array has a leading axis of realisations.
    Arrays may be read-only views that repeat a value: copy before writing or compiling over them.
    """

    properties: Mapping[str, Array]
    loads: Array = field(default_factory=lambda: np.empty(0))
    layering: Layering | None = None
    """For a solver that `follows_strata`, where some boundary is random."""

    def __getitem__(self, name: str) -> Array:
        return self.properties[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.properties)

    def __len__(self) -> int:
        return len(self.properties)

    def take(self, rows: Any) -> "Ground":
        """The realisations of a batch at a numpy index. `take(None)` makes a batch of one."""
        properties = {name: values[rows] for name, values in self.items()}
        return Ground(properties, self.loads[rows], self.layering and self.layering.take(rows))
