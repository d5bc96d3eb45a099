"""The bearing resistance of EN 1997-1:2004, Annex D, for a level base in level ground."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from terrabeta.plugin import Array, Body
from terrabeta_adapters.mechanics.bearing_factors import bearing_factors

_TRANSITION = 2.0  # In degrees. D.4 does not quite tend to D.3, so the two are blended below this.
_BISECTIONS = 54  # They reach double precision, which the differences of a gradient need.


class Averages(NamedTuple):
    """The soil as the formula takes it, in effective stress."""

    c: Array
    phi: Array
    gamma: Array
    """Below the base."""
    overburden: Array
    """At the level of the base."""
    thickness: Array | float = np.inf
    """The zone's thickness, where it is thin."""


class EffectiveBase(NamedTuple):
    """The part of a base at whose centre the load acts."""

    area: Array
    breadth: Array
    """B', its lesser side."""
    aspect: Array
    """B' / L', which is 0 for a strip."""
    exponent: Array
    """m of the inclination factors, for a horizontal force along x."""


def annex_d_factors(phi: Array) -> tuple[Array, Array, Array]:
    """Nc, Nq and N-gamma, for friction angles in degrees. Only the last differs from Vesic's."""
    n_c, n_q, _ = bearing_factors(phi)
    return n_c, n_q, 2 * (n_q - 1) * np.tan(np.radians(phi))


def effective_base(body: Body, eccentricity: Array) -> EffectiveBase:
    """For a load that is off centre along x."""
    along = np.maximum(body.width - 2 * np.abs(eccentricity), 0)
    if body.shape == "strip":
        return EffectiveBase(along, along, np.zeros_like(along), np.full_like(along, 2))
    if body.shape == "circle":
        # The lens between the circle and its mirror image about the load, as a rectangle of the
        # same area and proportions.
        angle = np.arccos(1 - along / body.width)
        area = body.width**2 / 2 * (angle - np.sin(2 * angle) / 2)
        ratio = np.tan(angle / 2)
        breadth = np.sqrt(area * ratio)
    else:
        assert body.length
        area, ratio = along * body.length, along / body.length
        breadth = np.minimum(along, body.length)
    return EffectiveBase(
        area, breadth, ratio / np.maximum(ratio, 1) ** 2, (2 + ratio) / (1 + ratio)
    )


def _undrained(base: EffectiveBase, soil: Averages, horizontal: Array) -> Array:
    """R / A' by D.3, or 0 where the horizontal force exceeds A' cu.

    A zone thinner than B' / 2 is squeezed out, which raises Nc to pi + 1 + B' / (2 thickness).
    """
    n_c = np.pi + 1 + np.maximum(base.breadth / (2 * soil.thickness), 1)
    used = horizontal / np.maximum(base.area * soil.c, 1e-100)
    s_c, i_c = 1 + 0.2 * base.aspect, (1 + np.sqrt(np.maximum(1 - used, 0))) / 2
    return np.where(used <= 1, n_c * soil.c * s_c * i_c + soil.overburden, 0)


def _drained(base: EffectiveBase, soil: Averages, vertical: Array, horizontal: Array) -> Array:
    """R / A' by D.4."""
    phi = np.maximum(soil.phi, 1e-4)  # Its cotangent is needed.
    sin, tan = np.sin(np.radians(phi)), np.tan(np.radians(phi))
    n_c, n_q, n_gamma = annex_d_factors(phi)
    s_q, s_gamma = 1 + base.aspect * sin, 1 - 0.3 * base.aspect
    s_c = (s_q * n_q - 1) / (n_q - 1)
    left = np.maximum(1 - horizontal / np.maximum(vertical + base.area * soil.c / tan, 1e-100), 0)
    i_q = left**base.exponent
    i_c, i_gamma = np.maximum(i_q - (1 - i_q) / (n_c * tan), 0), i_q * left
    return np.asarray(
        soil.c * n_c * s_c * i_c
        + soil.overburden * n_q * s_q * i_q
        + soil.gamma * base.breadth * n_gamma * s_gamma * i_gamma / 2
    )


def resistance(
    body: Body, soil: Averages, vertical: Array, horizontal: Array, moment: Array
) -> Array:
    """R under the forces on the base. `vertical` holds the footing's weight."""
    base = effective_base(body, moment / np.maximum(vertical, 1e-100))
    share, horizontal = np.minimum(soil.phi / _TRANSITION, 1), np.abs(horizontal)
    drained, undrained = (
        _drained(base, soil, vertical, horizontal),
        _undrained(base, soil, horizontal),
    )
    return np.asarray(base.area * (share * drained + (1 - share) * undrained))


def load_factor(body: Body, soil: Averages, applied: Array, weight: Array, loaded: bool) -> Array:
    """The factor on the `applied` V, H and M (3, ...) at which V and the `weight` add up to R.

    Unless the footing is `loaded`, the forces give only a direction.
    """
    vertical, horizontal, moment = applied
    central = resistance(body, soil, vertical, *np.zeros_like(applied[1:]))
    upright = np.asarray((central - weight) / vertical)
    if not applied[1:].any():
        return upright

    def holds(factor: Array | float) -> NDArray[np.bool_]:
        total = factor * vertical + weight
        most = resistance(body, soil, total, factor * horizontal, factor * moment)
        return np.asarray(total <= most)

    low = np.maximum(-weight / vertical, 0)
    high = np.maximum(upright + central / vertical, low)
    if loaded:
        # Under uplift, small forces lean too far as well. So the given ones decide the side of 1.
        pressing, safe = low < 1, holds(1.0)
        low, high = np.where(pressing & safe, 1, low), np.where(pressing & ~safe, 1, high)
    for _ in range(_BISECTIONS):
        safe = holds(middle := (low + high) / 2)
        low, high = np.where(safe, middle, low), np.where(safe, high, middle)
    return np.where((upright > 0) & applied[1:].any(axis=0), low, upright)
