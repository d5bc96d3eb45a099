"""A mesh refined where the two bounds disagree, once for all the soils of a study.

The gap between the bounds is a sum over the cells, each term at least zero: what the upper bound's
mechanism dissipates there, less the work that the lower bound's stresses do on it. The cells with
the largest terms are split, round after round. Where the strength is uncertain, each round also
tries new soils near failure, so that the mesh admits mechanisms other than the mean soil's.

A cell has the soil of one point, so a thick cell bounds the wrong ground. Cells that shear are
therefore also split by their size in correlation lengths, and across the field's shorter length.
"""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from terrabeta.plugin import Array, Ground, Section, SoilOutline
from terrabeta_adapters.limit_analysis.bound import PROPERTIES, Bound
from terrabeta_adapters.limit_analysis.loading import LoadStatistics
from terrabeta_adapters.limit_analysis.socp.program import Infeasible, Optimum
from terrabeta_adapters.limit_analysis.trial_soils import (
    mean_ground,
    near_failure,
    random_strengths,
)
from terrabeta_adapters.meshing import shortest_lengths
from terrabeta_adapters.meshing.cut import strata_lines
from terrabeta_adapters.meshing.fans import fan_centres, with_fans_on_lines
from terrabeta_adapters.meshing.fitted import size_of
from terrabeta_adapters.meshing.following import cut_at
from terrabeta_adapters.meshing.mesh import Indices, Mesh, edge_numbers, sides_of
from terrabeta_adapters.meshing.topology import mirrored, normals, split, twin_sides

# These are heuristics. They decide how tight the bounds are, never whether they hold.
_GROWTH, _MIN_ROUNDS = 1.25, 4  # Few new cells a round, so that each goes by a fresh indicator.
_TOLERANCE = 2e-3  # Of the optimiser: loose, since its results only rank the cells.
_SIZE_WEIGHT, _BOTTLENECK_WEIGHT = 0.05, 0.25  # Of the lesser indicators, where the gap has 1.
_RADIAL_DISCOUNT, _RIM_WEIGHT = 1.75, 4  # On the lengths of sides: see `_sides_to_split`.
_FIELD_WEIGHT, _MOST_SPAN = 2, 2  # Of a cell's span in correlation lengths, and the cap on it.
_FIELD_LENGTH = 0.2  # In footing widths: what one correlation length adds to a side's length.
_MOST_STRETCH = 4  # Cells much flatter than this make the bounds no tighter.
_TRIAL_MOVEMENT = 2.0  # Random boundaries are tried at so many times their standard deviation.
_NEAR_WORST = 8  # A direction of kh counts as this power of the least factor over its own.
SNAP = 1e-3
"""Slivers do these elements no harm, and snapping would make the bound jump with a boundary."""
_TRIALS_OF_FIELD = 2  # In each round. Random loads take as many, and other soil one.


@dataclass(frozen=True)
class Task:
    """What a mesh is adapted to."""

    section: Section
    soil: SoilOutline
    loads: LoadStatistics
    bound: type[Bound]

    def both_bounds(self, mesh: Mesh, degree: int = 1) -> list[Bound]:
        """The upper and the lower one."""
        strata = strata_lines(self.soil)
        return [self.bound(kind, mesh, self.section, degree, strata) for kind in ("upper", "lower")]

    @property
    def directions(self) -> list["Task"]:
        """The task for each way in which kh may act."""
        return [replace(self, section=each) for each in self.section.directions]

    def moved(self, mesh: Mesh, movements: Array | None = None) -> tuple["Task", Mesh]:
        """The task with any random boundaries fixed, by default at their means.

        Also gives the mesh cut along those, with each cell labelled by its parent.
        """
        if not (moving := self.soil.moving):
            return self, replace(mesh, labels=np.arange(len(mesh.corners)))
        movements = 0 * moving.deviations if movements is None else movements
        following = cut_at(mesh, self.section, self.soil, movements, SNAP)
        following = with_fans_on_lines(following, self.section, moving.lines(movements))
        return replace(self, soil=self.soil.moved(movements)), following

    @property
    def length(self) -> float:
        """The length in m that the mechanism scales with."""
        return (
            self.section.bodies[0].width
            if self.section.is_level and self.section.bodies
            else size_of(self.section)
        )


def refined(mesh: Mesh, half: bool, task: Task, cells: int) -> Mesh:
    """`mesh` refined to about `cells` cells. If it is a symmetric `half`, it comes back whole."""
    copies = 2 if half else 1
    rounds = round(np.log(cells / (copies * len(mesh.corners))) / np.log(_GROWTH))
    generator = np.random.default_rng(0)
    for remaining in range(max(_MIN_ROUNDS, rounds), 0, -1):
        count = len(mesh.corners)
        more = round(count * (cells / (copies * count)) ** (1 / remaining)) - count
        if more > 0:
            whole = mirrored(mesh) if half else mesh
            indicator = _indicator(whole, task, generator)
            with_images = indicator.reshape(copies, count).sum(axis=0)
            mesh = split(mesh, _sides_to_split(mesh, task, with_images, more))
    return mirrored(mesh) if half else mesh


def relative_gap(mesh: Mesh, task: Task, degree: int) -> float:
    """By what fraction the upper bound exceeds the lower at mean values; 0 if that is unknown."""
    task, mesh = task.moved(mesh)
    mean = mean_ground(task.soil, task.loads, mesh)
    found = [_optima(each.both_bounds(mesh, degree), mean) for each in task.directions]
    if not (pairs := [(each[0].kinematic, each[1].static) for each in found if each]):
        return 0.0
    upper, lower = np.min(pairs, axis=0)
    return float(upper / max(lower, 1e-3 * upper) - 1)


def _optima(bounds: list[Bound], soil: Ground) -> tuple[Optimum, Optimum] | None:
    """Approximate optima of the upper and the lower bound, if they can guide the refinement."""
    with suppress(Infeasible):
        upper, lower = (bound.optimise(soil, _TOLERANCE) for bound in bounds)
        if upper and lower and bounds[1].is_informative(lower):
            return upper, lower
    return None


def _indicator(mesh: Mesh, task: Task, rng: np.random.Generator) -> Array:
    """The refinement indicator: the cells in which it is largest are split."""
    trials: list[Array | None] = [None]
    if moving := task.soil.moving:
        scores = np.clip(_TRIAL_MOVEMENT * rng.standard_normal(len(moving.deviations)), -3, 3)
        trials = [sign * scores * moving.deviations for sign in (0, 1, -1)]
    total = np.zeros(len(mesh.corners))
    for movements in trials:
        fixed, following = task.moved(mesh, movements)
        assert following.labels is not None
        found = [_indicator_of(following, each, rng) for each in fixed.directions]
        least = min(value for _, value in found)
        for indicator, value in found:
            weight = (least / value) ** _NEAR_WORST if value > least else 1
            total += weight * np.bincount(following.labels, indicator)
    return total


def _indicator_of(mesh: Mesh, task: Task, rng: np.random.Generator) -> tuple[Array, float]:
    """The indicator for fixed boundaries and one direction of kh; and the upper bound, or 0."""
    (upper, lower), soil, loads = task.both_bounds(mesh), task.soil, task.loads
    # Large cells near the footing go first where no bound is found, as on a mesh too stiff to fail.
    middles = [(body.centre, body.base_level) for body in task.section.bodies]
    offsets = (upper.cells.centroids - middles[0]) / upper.length if middles else np.zeros((1, 2))
    indicator = _SIZE_WEIGHT * _fractions(upper.areas / (1 + np.hypot(*offsets.T)) ** 3)
    mean, cells = mean_ground(soil, loads, mesh), mesh.cells()
    lengths = shortest_lengths(soil, PROPERTIES)
    spans = np.hypot(*(np.ptp(mesh.points[mesh.corners], axis=1) / lengths).T)

    def of_soil(trial: Ground, kinematic: Optimum, static: Optimum) -> Array:
        gap = _fractions(cell_gaps(upper, trial, kinematic, static))
        in_lower, in_upper = lower.shear_power(static), upper.shear_power(kinematic)
        # Where a few cells hold back the lower bound, all the others show the gap. Those few
        # yield in its own mechanism far more than in the upper bound's.
        bottleneck = _BOTTLENECK_WEIGHT * _fractions(in_lower - in_upper)
        unresolved = _FIELD_WEIGHT * _fractions(in_lower + in_upper) * np.minimum(spans, _MOST_SPAN)
        return np.asarray(gap + bottleneck + unresolved)

    if not (at_mean := _optima([upper, lower], mean)):
        with suppress(Infeasible):
            if kinematic := upper.optimise(mean, _TOLERANCE):
                indicator += _fractions(upper.shear_power(kinematic)) / 2
        return indicator, 0.0
    indicator += of_soil(mean, *at_mean)
    if random_strengths(soil) or loads.deviations.any():
        derivatives = upper.derivatives(mean, at_mean[0])
        for _ in range(_TRIALS_OF_FIELD if spans.any() or loads.deviations.any() else 1):
            trial = near_failure(soil, loads, cells.centroids, mean, derivatives, rng)
            if found := _optima([upper, lower], trial):
                indicator += of_soil(trial, *found)
    return indicator, at_mean[0].kinematic


def _fractions(values: Array) -> Array:
    """The positive part of each value, over the sum of those parts."""
    positive = np.maximum(values, 1e-300)
    return np.asarray(positive / positive.sum())


def cell_gaps(upper: Bound, soil: Ground, kinematic: Optimum, static: Optimum) -> Array:
    """Each cell's part of the gap between the bounds of degree 1, in kPa."""
    in_cells, contact = upper.groups["cells"], upper.groups["separation"]
    at_corner = static.stress[in_cells]
    by_cell = at_corner.reshape(-1, 3, 3)
    at_next_corner = np.roll(by_cell, -1, axis=1).reshape(-1, 3)
    # The lower bound's stress, averaged with each of the upper bound's polynomials as the weight:
    # along the side for a point on a slip line, and over the triangle for a point in a cell.
    fraction = (1 + upper.along[:, None]) / 4
    stress = (1 - fraction) * at_corner[upper.side] + fraction * at_next_corner[upper.side]
    stress[in_cells] = (at_corner + by_cell.sum(axis=1).repeat(3, axis=0)) / 4
    # Where the footing may separate, p stands for the normal stress: p - s1 on a level face.
    across, up = (normals(upper.mesh)[upper.side[contact]] ** 2).T
    stress[contact, 0] += stress[contact, 1] * (across - up) / (across + up)
    work = (stress * upper.strains(soil, kinematic)).sum(axis=1)
    dissipation = upper.dissipation(soil, kinematic)
    if static.reduction > kinematic.reduction:
        # The stresses need more strength than the mechanism has, which their work would hide.
        dissipation += upper.strength_gained(soil, kinematic, static.reduction, stress[:, 0])
    return np.asarray(np.bincount(upper.cell, dissipation - work), dtype=float)


def _sides_to_split(mesh: Mesh, task: Task, indicator: Array, more: int) -> Indices:
    """The longest side of each cell with a large indicator, enough to add about `more` cells.

    Around the footing's edges, stress and velocity vary with the angle far more than with the
    radius. So radial length counts for less, and a fan's rim for more, so that it gains rays.
    Length in correlation lengths counts too, so that cells become flat where the field is.
    """
    points, centres = mesh.points @ [1, 1j], fan_centres(mesh, task.section)  # As x + i y.
    start, end = points[sides_of(mesh.corners).T]
    radial, tangential = (end - start).real, (end - start).imag
    if len(centres):
        radii = (start + end)[:, None] / 2 - points[centres]
        radius = radii[np.arange(len(radii)), abs(radii).argmin(axis=1)]  # From the nearest centre.
        rotated = (end - start) * abs(radius) / radius
        radial, tangential = (
            rotated.real / (_RADIAL_DISCOUNT if task.section.bodies else 1),
            rotated.imag,
        )
    on_rim = np.isin(np.roll(mesh.corners, 1, axis=1).ravel(), centres)
    length = np.where(on_rim, _RIM_WEIGHT * abs(tangential), np.hypot(radial, tangential))
    per_length = _FIELD_LENGTH * task.length / shortest_lengths(task.soil, PROPERTIES)
    across, down = per_length / max(1, per_length.max() / _MOST_STRETCH)
    length = np.hypot(length, np.hypot(across * (end - start).real, down * (end - start).imag))
    cells = np.argsort(-indicator, kind="stable")
    sides = 3 * cells + length.reshape(-1, 3)[cells].argmax(axis=1)
    _, first_on_its_edge = np.unique(edge_numbers(mesh.corners)[sides], return_index=True)
    sides = sides[np.sort(first_on_its_edge)]
    cells_added = np.cumsum(np.where(twin_sides(mesh)[sides] == sides, 1, 2))
    return np.asarray(sides[: 1 + cells_added.searchsorted(more)])
