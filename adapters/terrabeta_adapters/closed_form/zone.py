"""The zones over which a formula averages the soil. The weakest of them governs.

A mechanism seeks out weak ground, so no one zone will do. Zones of several depths lie under the
base: thin ones find clay that strengthens with depth, and deep ones ground that weakens. A further
zone lies in each stratum that the footing may punch into, under a base widened by a 2:1 spread.
"""

import math
from collections.abc import Iterator
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from terrabeta.plugin import Array, Body, Cells, InputError, Section, SoilOutline

_PER_LENGTH = 4  # Cells in a correlation length. They give an average's variance to about 2%.
_ROWS, _COLUMNS = (8, 64), (4, 16)  # The fewest and the most in soil that varies that way.
# These depths are in multiples of the footing's lesser side.
_DEPTHS = 0.5, 0.7, 1, 1.4, 2
_SQUEEZED = 0.02, 0.05, 0.1, 0.14, 0.2, 0.28, 0.38  # Only in undrained soil.
_DEEPEST_STRATUM, _DEEPEST_SEAM = 4, 2  # That can govern, and that can matter.
_LEVELS_IN_BAND = 13  # At which a boundary that dips or moves is tried.

_Span = tuple[float, float, float]  # A zone's top, its bottom, and any squeezed thickness.


class Zones(NamedTuple):
    """Rectangular cells, and the weights (zones, rows) that turn their values into averages."""

    cells: Cells
    shape: tuple[int, int, int]
    """The columns, rows and slices that the first cells form. Any others have no weight."""
    strength: Array
    """The weights of the average over each zone."""
    weight: Array
    """The weights of the average over one width below its top, for the unit weight."""
    above: Array
    """The weights of the integral from the surface to its top."""
    spread: Array
    """(zones,): how far each top lies below the base. The first lies at it."""
    heights: Array
    thickness: Array
    """(zones,): the height of each zone that is squeezed, and else infinity."""

    def by_row(self, values: Array) -> Array:
        """The means (n, rows) of values (n, cells)."""
        own = values[:, : math.prod(self.shape)]
        return np.asarray(np.ascontiguousarray(own).reshape(-1, *self.shape).mean(axis=(1, 3)))

    def by_cell(self, by_row: Array) -> Array:
        """The transpose of `by_row`, for one realisation."""
        own = np.broadcast_to(by_row[:, None], self.shape).ravel() / (self.shape[0] * self.shape[2])
        return np.pad(own, (0, len(self.cells) - len(own)))


def is_uniform(soil: SoilOutline) -> bool:
    """Whether every realisation is the same everywhere."""
    return not (soil.varying or soil.boundaries or soil.lines)


def zones_under(section: Section, soil: SoilOutline, depth: float | None, width: float) -> Zones:
    """The zones `width` times as wide as the footing's lesser side: all, or one of some `depth`.

    A footing's longer side gains as much as its lesser one.
    """
    body, block, uniform = section.bodies[0], section.region, is_uniform(soil)
    breadth = min(body.width, body.length or math.inf)
    half_x, half_z = ((side + (width - 1) * breadth) / 2 for side in (body.width, body.length or 0))
    left, right, rock = body.centre - half_x, body.centre + half_x, math.inf
    if not uniform:
        if block is None:
            raise InputError(section.key("outline"), "is missing, and soil that varies needs one.")
        rock, bottom = -block.bottom, body.depth + (depth or 0) * breadth
        too_long = section.length and 2 * (abs(body.offset) + half_z) > section.length
        if left < block.left or right > block.right or bottom > rock or too_long:
            raise InputError(
                "solver.eurocode-7.zone",
                f"it spans x = {left:g} to {right:g} m and ends {bottom:g} m deep, which leaves "
                f"the ground. Reduce it, or enlarge {section.key('outline')}.",
            )
    spans = [(body.depth, body.depth + (depth or 1) * breadth, math.inf)]
    if not (depth or uniform):
        spans = [*_under_base(body, soil, breadth), *_in_strata(body, soil, breadth, rock)]
    tops, bottoms, thickness = np.transpose(spans)
    bottoms = np.minimum(bottoms, rock)
    weighed = bottoms if depth else np.minimum(tops + breadth + (tops - body.depth), rock)
    lx, ly = np.min([*soil.correlation_lengths.values(), (math.inf, math.inf)], axis=0)

    def rows_between(top: float, end: float, fine: bool) -> list[tuple[float, float]]:
        wanted = [*soil.boundaries, *([*tops, *bottoms, *weighed] if fine else ())]
        inside = np.unique(np.round([d for d in wanted if top + 1e-9 < d < end - 1e-9], 10))
        count = _count(end - top, ly, _ROWS) if fine and not uniform else 1
        breaks = pairwise([top, *inside.tolist(), end])
        parts = ((a, b, count * (b - a) / (end - top)) for a, b in breaks if b > a)
        return [row for a, b, share in parts for row in _split(a, b, math.ceil(share - 1e-9))]

    sideways, deepest = bool(soil.lines) or lx < math.inf, float(max(*bottoms, *weighed))
    columns = _split(left, right, _count(right - left, lx, _COLUMNS) if sideways else 1)
    slices = [(body.offset, body.offset)]
    if body.length and lx < math.inf:
        count = _count(2 * half_z, lx, _COLUMNS)
        slices = _split(body.offset - half_z, body.offset + half_z, count)
    rows = rows_between(0, body.depth, True) + rows_between(body.depth, deepest, True)
    boxes = [*product(columns, rows, slices)]
    if block and not uniform:
        # Each stratum must have a cell, so a few of no weight fill the rest of the section.
        rest = [((block.left, left), 0), ((right, block.right), 0), ((left, right), deepest)]
        for x, top in (part for part in rest if part[0][1] > part[0][0]):
            boxes += product([x], rows_between(top, rock, False), [(body.offset,) * 2])
    x, d, z = np.moveaxis(np.array(boxes), 1, 0)
    corners = np.stack([x[:, [0, 0, 1, 1]], -d[:, [0, 1, 1, 0]]], axis=-1)

    def overlaps(upper: Array, lower: Array) -> Array:
        limits = np.clip(np.array(rows), upper[:, None, None], lower[:, None, None])
        return np.asarray(limits[..., 1] - limits[..., 0])

    return Zones(
        cells=Cells(corners.mean(axis=1), corners, z if len(slices) > 1 else None),
        shape=(len(columns), len(rows), len(slices)),
        strength=overlaps(tops, bottoms) / (bottoms - tops)[:, None],
        weight=overlaps(tops, weighed) / (weighed - tops)[:, None],
        above=overlaps(0 * tops, tops),
        spread=tops - body.depth,
        heights=bottoms - tops,
        thickness=thickness,
    )


def _under_base(body: Body, soil: SoilOutline, breadth: float) -> Iterator[_Span]:
    """Each zone that begins at the base."""
    for depth in _DEPTHS:
        yield body.depth, body.depth + depth * breadth, math.inf
    for thickness in breadth * np.array(_SQUEEZED):
        depths = body.depth + np.linspace(1e-6, thickness, 20)
        if "phi" in soil.profiles and not _means(body, soil, "phi", depths).any():
            yield body.depth, body.depth + thickness, thickness


def _in_strata(body: Body, soil: SoilOutline, breadth: float, rock: float) -> Iterator[_Span]:
    """A zone for each level at which the footing may punch into another stratum."""
    bands = {depth: (depth, depth) for depth in soil.boundaries}
    for line in soil.lines:
        depths = -line.heights(np.array([body.centre, *body.edges]))
        bands[float(depths[0])] = depths.min() - line.band[1], depths.max() - line.band[0]
    tops = sorted(depth for depth in bands if _strength_jumps(body, soil, depth))
    for top, following in pairwise([*tops, math.inf]):
        if following - top < breadth / 2:  # The stratum is too thin to hold a mechanism.
            continue
        for level in np.unique(np.linspace(*bands[top], _LEVELS_IN_BAND)).tolist():
            spread = level - body.depth
            if 0 < spread < _DEEPEST_STRATUM * breadth and level < rock - 1e-9:
                yield level, level + min((breadth + spread) / 2, following - top), math.inf


def _means(body: Body, soil: SoilOutline, name: str, depths: Array) -> Array:
    return soil.mean_at(name, np.column_stack([np.full(len(depths), body.centre), -depths]))


def _strength_jumps(body: Body, soil: SoilOutline, depth: float) -> bool:
    sides = depth + np.array([-1e-6, 1e-6])
    means = [_means(body, soil, name, sides) for name in ("c", "phi") if name in soil.profiles]
    return any(abs(a - b) > 0.01 * max(a, b) for a, b in means)


def refuse_seams(body: Body, soil: SoilOutline) -> None:
    """Refuse a weak layer that is too thin to hold a mechanism, and along which one would slide."""
    breadth = min(body.width, body.length or math.inf)
    for stratum, thickness, depth in soil.weak_layers:
        if (
            thickness < breadth / 2
            and 0 < depth + thickness / 2 - body.depth < _DEEPEST_SEAM * breadth
        ):
            raise InputError(
                f"soil.strata.{stratum}",
                f"is a weak layer only {thickness:.3g} m thick, along which the ground would "
                "slide. Annex D has no such mechanism. Use 'limit-analysis' or 'dolfinx'.",
                code="not-modelled",
            )


def _count(size: float, length: float, limits: tuple[int, int]) -> int:
    return int(np.clip(math.ceil(_PER_LENGTH * size / length), *limits))


def _split(start: float, end: float, count: int) -> list[tuple[float, float]]:
    return list(pairwise(np.linspace(start, end, max(count, 1) + 1).tolist()))
