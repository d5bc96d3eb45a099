"""The associated soil that stands in for one whose psi is below phi, at collapse.

Such soil fails on shear bands, and a band carries the shear stress b (c + sigma tan phi). With the
band at 45 + omega / 2 degrees to the minor principal stress, Mohr's circle gives

    b = cos(phi) cos(omega) / (1 - sin(phi) sin(omega)).

Coulomb's plane, omega = phi, gives b = 1. A line of no extension, omega = psi, gives Davis's rule,
which is a third too low for footings. Bands form midway between those two, at Arthur's angle,
so omega = (phi + psi) / 2 here. No constant is fitted.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from terrabeta.plugin import Array, Ground, SoilOutline

UNCHECKED = "the associated soil that stands in for psi below phi"
"""As `Accuracy.unchecked` names the error of this rule."""
_STEP = 1e-30  # f'(x) = Im f(x + ih) / h has no cancellation, so h may be this small.
_STRENGTH = ("c", "phi", "psi")


def equivalent_strength(c: Any, phi: Any, psi: Any) -> tuple[Any, Any]:
    """c and phi of the associated soil, for angles in degrees."""
    friction, band = phi * (np.pi / 180), (phi + psi) * (np.pi / 360)
    # This form of b is exactly 1 where psi = phi.
    b = 1 / (1 + 2 * np.sin((friction - band) / 2) ** 2 / (np.cos(friction) * np.cos(band)))
    tan = np.tan(friction)
    return b * c, phi - np.arctan((1 - b) * tan / (1 + b * tan**2)) * (180 / np.pi)


def associated(ground: Ground) -> Ground:
    """The ground, or a batch, with the c and phi of its associated soil."""
    if ground["psi"] is ground["phi"] or np.array_equal(ground["psi"], ground["phi"]):
        return ground
    c, phi = equivalent_strength(*(ground[name] for name in _STRENGTH))
    return replace(ground, properties={**ground, "c": c, "phi": phi, "psi": phi})


def by_true_strength(
    soil: Mapping[str, Array], by_associated: Mapping[str, Array]
) -> dict[str, Array]:
    """Derivatives by a soil's properties, from those by the properties of its associated soil."""
    derivatives = dict(by_associated)
    for name in _STRENGTH:
        c, phi = equivalent_strength(*(soil[n] + 1j * _STEP * (n == name) for n in _STRENGTH))
        derivatives[name] = (by_associated["c"] * c.imag + by_associated["phi"] * phi.imag) / _STEP
    return derivatives


def dilates_less(soil: SoilOutline) -> bool:
    """Whether a psi is given that is below phi somewhere, at mean values."""
    profiles = soil.profiles
    return "psi" in profiles and bool((profiles["psi"][1] < profiles["phi"][1] - 1e-9).any())
