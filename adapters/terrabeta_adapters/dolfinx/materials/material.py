"""One realisation's soil and interfaces, at the integration points of all elements."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from terrabeta.plugin import UNLIMITED, Array, Interface
from terrabeta_adapters.dolfinx.materials import interface, mohr_coulomb

_NEVER_YIELDS = 0, np.inf, np.inf, 0  # The dilatancy, cap, cohesion and friction.


class StressUpdate(NamedTuple):
    """The result of a strain increment, at each point."""

    stress: Array
    tangent: Array
    by_k: Array
    """The derivative by the strength k of the stresses that have a strain."""
    multiplier: Array
    """The plastic multiplier. Times k, it is the work dissipated in a unit volume."""
    opening: Array
    """The strain by which the soil cracks at its cap."""


class UpdateDerivatives(NamedTuple):
    """A response's derivatives by the inputs of a stress update, for a unit volume."""

    constants: Array
    k: Array
    old_stress: Array
    strain: Array


def _soil_parameters(soil: Mapping[str, Array], *, plastic: bool) -> Array:
    """For each cell: the four `constants` of its law, then the cohesion and the friction of k."""
    bulk, shear = soil["E"] / (3 - 6 * soil["nu"]), soil["E"] / (2 + 2 * soil["nu"])
    if not plastic:
        return np.column_stack([bulk, shear, np.tile(_NEVER_YIELDS, (len(bulk), 1))])
    c, phi, dilatancy = soil["c"], np.radians(soil["phi"]), np.sin(np.radians(soil["psi"]))
    apex = np.divide(c, np.tan(phi), out=np.full_like(c, np.inf), where=phi > 0)
    cohesion, friction = 2 * c * np.cos(phi), 2 * (np.sin(phi) - dilatancy)
    return np.column_stack([bulk, shear, dilatancy, apex, cohesion, friction])


def _interface_parameters(law: Interface, *, plastic: bool) -> tuple[float, ...]:
    tan_phi, dilatancy = np.tan(np.radians([law.phi, law.psi]))
    strength = (dilatancy, 0, law.c, tan_phi - dilatancy) if plastic else _NEVER_YIELDS
    return law.normal_stiffness, law.shear_stiffness, *strength


class Material:
    """A step's strength is k = cohesion + friction p, at a pressure p that is predicted.

    `soil` has E and nu for each cell, and c, phi and psi if it can yield. The interface elements
    follow the cells, and `shape` is the number of points in each and of strains at each point.
    `cut_off` is the greatest tension at each point of the cells. With `elastic`, nothing yields.
    """

    def __init__(
        self,
        soil: Mapping[str, Array],
        interfaces: Sequence[Interface],
        shape: tuple[int, int],
        elastic: bool,
        cut_off: Array | float = np.inf,
    ) -> None:
        points, self._strains = shape
        self._soil, self._plastic = soil, "c" in soil and not elastic
        cells = _soil_parameters(soil, plastic=self._plastic)
        rows = [_interface_parameters(law, plastic=not elastic) for law in interfaces]
        table = np.vstack([cells, *rows])
        self._constants = np.repeat(table[:, :4], points, axis=0)
        self._cap, self._cohesion, self._friction = np.repeat(table[:, 3:].T, points, axis=1)
        in_cells = slice(len(cells) * points)
        self._apex_governs = self._cap[in_cells] < cut_off
        self.may_crack = self._plastic and bool(
            (cut_off < self._cap[in_cells].clip(max=UNLIMITED)).any()
        )
        """Whether the cut-off lies below the apex anywhere."""
        if self._plastic:
            self._constants[in_cells, 3] = self._cap[in_cells] = np.minimum(
                self._cap[in_cells], cut_off
            )
        self._laws = [(mohr_coulomb, in_cells)]
        if interfaces:
            self._laws.append((interface, slice(len(cells) * points, None)))

    def strength(self, p: Array) -> Array:
        """The k of a step in which the pressure is taken to be p."""
        k = self._cohesion + self._friction * np.maximum(p, -self._cap)
        return np.asarray(np.maximum(k, 0))

    def strength_slope(self, p: Array) -> Array:
        """The derivative of `strength` by p."""
        return np.where(p > -self._cap, self._friction, 0)

    def update(self, k: Array, old_stress: Array, strain: Array) -> StressUpdate:
        """The stress after an increment of `strain`, with its derivatives."""
        return self._update(self._constants, k, old_stress, strain)

    def _update(self, *inputs: Array) -> StressUpdate:
        n, m = inputs[-1].shape
        new = StressUpdate(
            np.empty((n, 4)), np.empty((n, m, m)), np.empty((n, m)), *np.empty((2, n))
        )
        for law, at in self._laws:
            law.update(_rows(inputs, at), _rows(new, at))
        return new

    def stiffness(self) -> Array:
        """The tangent of the unstressed material."""
        n, intact = len(self._cap), self._constants.clip(min=(-np.inf, -np.inf, -np.inf, 0))
        return self._update(
            intact, self._cohesion, np.zeros((n, 4)), np.zeros((n, self._strains))
        ).tangent

    def pressure(self, stress: Array) -> tuple[Array, Array]:
        """The pressure p on which strength depends, and its gradient (points, 4) by the stress."""
        p, gradient = np.empty(len(stress)), np.empty_like(stress)
        for law, at in self._laws:
            law.pressure(stress[at], p[at], gradient[at])
        return p, gradient

    def pull_back(self, k: Array, old: Array, strain: Array, d_stress: Array) -> UpdateDerivatives:
        """A response's derivatives by the inputs of `update`, from those by its stress."""
        inputs = self._constants, k, old, strain
        derivatives = UpdateDerivatives(*map(np.empty_like, inputs))
        for law, at in self._laws:
            law.pull_back(_rows(inputs, at), d_stress[at], _rows(derivatives, at))
        return derivatives

    def by_property(
        self, d: UpdateDerivatives, p: Array, integrate: Callable[[Array], Array]
    ) -> dict[str, Array]:
        """The chain rule through `strength` at p and `_soil_parameters`, to each cell's soil.

        Those by the "cut_off" are at each point, for a unit volume.
        """
        E, nu = self._soil["E"], self._soil["nu"]
        d_bulk, d_shear, d_dilatancy = (integrate(column) for column in d.constants.T[:3])
        elastic = {
            "E": d_bulk / (3 - 6 * nu) + d_shear / (2 + 2 * nu),
            "nu": E * (6 * d_bulk / (3 - 6 * nu) ** 2 - 2 * d_shear / (2 + 2 * nu) ** 2),
        }
        if not self._plastic:
            return elastic
        c, phi, psi = self._soil["c"], np.radians(self._soil["phi"]), np.radians(self._soil["psi"])
        d_cohesion, d_friction = integrate(d.k), integrate(d.k * np.maximum(p, -self._cap))
        by_cap = self.by_cap(
            d.constants[:, 3] - d.k * self._friction * (p <= -self._cap), integrate
        )
        d_phi = 2 * (d_friction * np.cos(phi) - d_cohesion * c * np.sin(phi))
        return elastic | {
            "c": 2 * d_cohesion * np.cos(phi) + by_cap["c"],
            "phi": np.radians(d_phi) + by_cap["phi"],
            "psi": np.radians((d_dilatancy - 2 * d_friction) * np.cos(psi)),
            "cut_off": by_cap["cut_off"],
        }

    def by_cap(self, d_cap: Array, integrate: Callable[[Array], Array]) -> dict[str, Array]:
        """Derivatives by c and phi where the apex is the cap, and elsewhere by the cut-off."""
        d_cap, phi = d_cap[: len(self._apex_governs)], np.radians(self._soil["phi"])
        d_apex = integrate(d_cap * self._apex_governs)
        cosecant = np.divide(1, np.sin(phi), out=np.zeros_like(phi), where=phi > 0)
        return {
            "c": d_apex * cosecant * np.cos(phi),
            "phi": -np.radians(d_apex * self._soil["c"] * cosecant**2),
            "cut_off": d_cap * ~self._apex_governs,
        }


def _rows(arrays: tuple[Array, ...], at: slice) -> tuple[Array, ...]:
    return tuple([array[at] for array in arrays])
