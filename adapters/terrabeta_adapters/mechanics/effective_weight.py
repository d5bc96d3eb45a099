"""The body force on the soil's skeleton, for solvers that work in effective stress.

Equilibrium in effective stress has the body force b = (0, -gamma) - grad u. The pore pressure is
hydrostatic below the water table, u = gamma_w (h(x) - y), and zero above it. Water above the ground
then needs no load of its own. Undrained soil has no friction, so its strength is the same in total
and in effective stress, and it is treated alike. kh multiplies the total weight.
"""

from collections.abc import Mapping

import numpy as np

from terrabeta.plugin import WATER_UNIT_WEIGHT, Actions, Array, Cells, Section, Water


def _seepage_forces(water: Water, corners: Array) -> Array:
    """The mean of -du/dx in each cell, as the integral of u dy around it over its area."""
    x, y = np.moveaxis(corners, -1, 0)
    dx, dy = np.moveaxis(np.roll(corners, -1, 1) - corners, -1, 0)
    bends = np.array([point[0] for point in water.table])
    # Along each side, the head is linear between these fractions of its length.
    first, last = (bends.searchsorted(end(x, x + dx)) for end in (np.minimum, np.maximum))
    crossed = bends[np.minimum(first[..., None] + np.arange((last - first).max()), len(bends) - 1)]
    at = (crossed - x[..., None]) / np.where(dx == 0, 1, dx)[..., None]
    at = np.sort(
        np.concatenate([np.zeros((*x.shape, 1)), at.clip(0, 1), np.ones((*x.shape, 1))], -1)
    )
    heads = water.heights(x[..., None] + at * dx[..., None]) - (y[..., None] + at * dy[..., None])
    low, high = np.sort([heads[..., 1:], heads[..., :-1]], axis=0)
    partly_wet = high.clip(min=0) ** 2 / (2 * np.maximum(high - low.clip(max=0), 1e-300))
    along = (np.where(low >= 0, (low + high) / 2, partly_wet) * np.diff(at)).sum(axis=-1)
    signed_areas = ((x - x[:, :1] + dx / 2) * dy).sum(axis=1)
    return np.asarray(-WATER_UNIT_WEIGHT * (along * dy).sum(axis=1) / signed_areas)


class EffectiveWeight:
    """The mean body force in each cell. It is continuous in the level of the water."""

    def __init__(self, section: Section, cells: Cells) -> None:
        self._cells, self._heights = cells, None
        self._seepage = np.zeros(len(cells))
        if section.water and cells.corners is not None:
            self._heights = section.water.heights(cells.corners[..., 0])
            if np.ptp(np.transpose(section.water.table)[1]):
                self._seepage = _seepage_forces(section.water, cells.corners)

    def _submerged(self, rise: float) -> tuple[Array, Array]:
        if self._heights is None:
            return np.zeros(len(self._cells)), np.zeros(len(self._cells))
        return self._cells.fraction_below(self._heights + rise)

    def _under_water(self, soil: Mapping[str, Array], kh: float) -> Array:
        """The force that soil gains by lying under still water."""
        added = soil.get("gamma_saturated", soil["gamma"]) - soil["gamma"]
        return np.column_stack([kh * added, WATER_UNIT_WEIGHT - added])

    def __call__(self, soil: Mapping[str, Array], actions: Actions) -> Array:
        """The force (cells, 2) in kN/m3."""
        submerged, kh = self._submerged(actions.water_rise[0])[0], actions.kh[0]
        force = submerged[:, None] * self._under_water(soil, kh) + np.outer(soil["gamma"], (kh, -1))
        force[:, 0] += self._seepage
        return np.asarray(force)

    def pullback(
        self, soil: Mapping[str, Array], actions: Actions, by_force: Array
    ) -> tuple[dict[str, Array], Actions]:
        """Derivatives by the unit weights, the water and kh, from those (cells, 2) by the force."""
        (submerged, slope), kh = self._submerged(actions.water_rise[0]), actions.kh[0]
        total = soil["gamma"] + submerged * (
            soil.get("gamma_saturated", soil["gamma"]) - soil["gamma"]
        )
        by_action = Actions(*map(np.zeros_like, actions))._replace(
            water_rise=np.array([slope @ (by_force * self._under_water(soil, kh)).sum(axis=1)]),
            kh=np.array([total @ by_force[:, 0]]),
        )
        by_weight = by_force @ (kh, -1)
        if "gamma_saturated" not in soil:
            return {"gamma": by_weight}, by_action
        wet = submerged * by_weight
        return {"gamma": by_weight - wet, "gamma_saturated": wet}, by_action
