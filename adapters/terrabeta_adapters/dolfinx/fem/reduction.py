"""The factor on strength, from steady viscoplastic flow of the soil under all its loads.

c and tan(phi) are multiplied by t = 1 / F. The usual search for the t at which Newton's
method fails gives a factor that moves in steps, and depends on the number of iterations. Here a
slight viscosity carries whatever the soil cannot, so every step has a solution. Its work W and the
plastic multipliers z then give the t that would have held the same mechanism:

    t + W / integral of z dk/dt

The next step takes a little less than that, so that the flow goes on. That overload shrinks from
step to step, and the estimate is in error by no more than the last one.

Non-associated soil is replaced by the equivalent soil of `mechanics.dilation`.
Under the true flow rule the shear bands do not settle: on a slope of 45 degrees with psi = 0, the
factor drifted by a fifth as the flow went on.
"""

from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from terrabeta.plugin import Array, Ground, SolverError
from terrabeta_adapters.dolfinx.fem.newton import LoadStep, Newton, NotConverged, Predictor
from terrabeta_adapters.dolfinx.fem.system import System
from terrabeta_adapters.dolfinx.materials.material import Material, StressUpdate
from terrabeta_adapters.mechanics.dilation import associated, by_true_strength
from terrabeta_adapters.mechanics.tension import LEAST_FACTOR

# The range of t. A factor beyond it is given as the range's end.
LEAST, MOST = 1e-3, 1 / LEAST_FACTOR
# These are empirical. The first two set the accuracy, and the others the speed.
_LAST_OVERLOAD, _STEADY = 0.005, 2e-4
_NEARLY_STEADY = 2e-3  # Of the step before, since two estimates may agree by chance.
_FIRST, _FIRST_OVERLOAD, _OVERLOAD_RATIO = 0.8, 0.25, 0.4
_VISCOSITY = 0.02  # Times the overload: the viscous stiffness in one step, over the elastic one.
_FAR = 3  # With a deficit of so many times the overload, t is still far from its end.
_STILL_MOVING = 0.5  # Of the last step's work. That of stable ground falls far faster.
_TOLERANCE = 1e-5  # Of each step, over its first correction. A looser one misses small mechanisms.
_AT_REST = 1e-5  # Of the ground's elastic energy. Less work than this is the iterations' error.
_PATIENCE = 5  # After so many steps without flow, the overload grows again.
_SHORTER_LEAP, _LAST_LEAP = 4, 0.02
_RETRIES, _SHORTER = 2, 10
_MOST_STEPS = 80
_STEP = 1e-6  # Of the differences of `_reduced`, which is smooth.


class Flow(NamedTuple):
    """The ground as it fails."""

    factor: float
    velocity: Array
    """The unknowns, so scaled that a force does work on them as it lowers the factor."""
    multiplier: Array
    opening: Array
    """Both at each point, on the same scale."""
    stress: Array


class _Viscous(Material):
    """Soil beside a dashpot, whose stiffness in one step is `viscosity` times the elastic one."""

    viscosity: Array
    """(points, 1)."""

    @cached_property
    def elastic(self) -> Array:
        return self.stiffness()

    def viscous_stress(self, strain: Array) -> Array:
        return np.asarray(self.viscosity * np.einsum("pij,pj->pi", self.elastic, strain))

    def update(self, k: Array, old_stress: Array, strain: Array) -> StressUpdate:
        new = super().update(k, old_stress, strain)
        new.stress[:, : strain.shape[1]] += self.viscous_stress(strain)
        new.tangent[:] += self.viscosity[..., None] * self.elastic
        return new


def _reduced(soil: Mapping[str, Any], t: float) -> dict[str, Any]:
    """c, phi and psi of an associated soil or interface that is reduced by t."""
    phi = np.degrees(np.arctan(t * np.tan(np.radians(soil["phi"]))))
    return {"c": t * soil["c"], "phi": phi, "psi": phi}


def _weakened(
    system: System, soil: Mapping[str, Array], cut_off: Array | float, t: float, **more: float
) -> _Viscous:
    """The material at a reduction t. With psi = 0 in `more`, its k holds all of the friction."""
    laws = [law.model_copy(update=_reduced(dict(law), t) | more) for law in system.interfaces]
    own = {name: np.full(system.cells, v) for name, v in (_reduced(soil, t) | more).items()}
    return _Viscous({**soil, **own}, laws, (system.points, system.components), False, cut_off)


def _thinness(system: System) -> Array:
    """The factor (points, 1) on the viscosity, so that thin cells slip as easily as others."""
    corners = system.mesh.points[system.mesh.corners]
    areas = system.volume[: system.cells].sum(axis=1)
    heights = areas / np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).max(axis=1)
    factors = np.ones(len(system.volume))
    factors[: system.cells] = np.minimum(heights / np.average(heights, weights=areas), 1)
    return factors.repeat(system.points)[:, None]


def _elastic_energy(system: System, soil: Mapping[str, Array], stress: Array) -> float:
    """Roughly, in all the cells."""
    return float(system.integrate((stress**2).sum(axis=1)) @ (1 / soil["E"]))


def _flow_step(
    system: System, material: _Viscous, forces: Array, stress: Array, guess: Array
) -> LoadStep:
    """One step, which is made more viscous, and so shorter, if it finds no equilibrium."""
    newton, zero = Newton(system, material, material.elastic, _TOLERANCE), np.zeros(len(stress))
    for _ in range(_RETRIES):
        with suppress(NotConverged):
            return newton.step(forces, stress, Predictor(zero, zero), guess, 0)
        material.viscosity, guess = _SHORTER * material.viscosity, guess / _SHORTER
    return newton.step(forces, stress, Predictor(zero, zero), guess, 0)


def reduce_strength(
    system: System, soil: Mapping[str, Array], cut_off: Array | float, forces: Array, stress: Array
) -> Flow:
    """The flow under `forces`, which does not depend on the `stress` that it starts from."""
    weakened = partial(_weakened, system, associated(Ground(soil)), cut_off)
    thinness = _thinness(system)
    volume, increment = system.volume.ravel(), np.zeros(system.size)
    t, overload, still = _FIRST, _FIRST_OVERLOAD, 0
    last = change = work = np.inf
    leap, leapt = 1.0, False  # The most by which t may grow, over t; and whether it just did.
    for _ in range(_MOST_STEPS):
        material = weakened(t)
        material.viscosity = _VISCOSITY * overload * thinness
        step = _flow_step(system, material, forces, stress, increment)
        increment, strain = step.increment, system.strains(step.increment)
        viscous = material.viscous_stress(strain)
        stress = step.stress - system.as_stress(viscous)
        p = material.pressure(stress)[0]
        k, more = (weakened(t + dt, psi=0).strength(p) for dt in (0, _STEP * t))
        rate = float(volume @ (step.multiplier * (more - k))) / (_STEP * t)
        last_work, work = work, float(volume @ (viscous * strain).sum(axis=1))
        if rate > 0:
            deficit = work / rate
        else:  # Soil that goes on moving without any shear topples, and no strength would stop it.
            at_rest = _AT_REST * _elastic_energy(system, soil, stress)
            deficit = t if work > max(_STILL_MOVING * last_work, at_rest) else 0.0
        flows = deficit > overload * t / 3
        if leapt and not flows:  # A mechanism that hardly shears gives no estimate, so close in.
            leap /= _SHORTER_LEAP
        if leapt := deficit >= leap * t:
            overload = max(min(overload, leap / 4), _LAST_OVERLOAD)
        estimate = float(np.clip(t + min(deficit, leap * t), LEAST, MOST))
        last_change, change = change, abs(estimate - last) / t
        steady = flows and overload == _LAST_OVERLOAD
        steady &= change < _STEADY and last_change < _NEARLY_STEADY
        if steady or (leapt and leap < _LAST_LEAP) or estimate in (LEAST, MOST):
            size = 1 / (estimate**2 * rate) if rate > 0 else 0.0
            rates = size * increment, size * step.multiplier, size * step.opening
            return Flow(1 / estimate, *rates, stress)
        if flows and deficit < _FAR * overload * t:
            overload = max(_OVERLOAD_RATIO * overload, _LAST_OVERLOAD)
        still = 0 if flows else still + 1
        if still > _PATIENCE:  # An estimate overshot, and t is far too large.
            overload = min(2 * overload, _FIRST_OVERLOAD)
        t, last = estimate * (1 - overload), estimate
    raise SolverError("The strength reduction found no steady flow. Try the solver limit-analysis.")


def by_strength(
    system: System, soil: Mapping[str, Array], cut_off: Array | float, flow: Flow
) -> dict[str, Array]:
    """The factor's derivatives by each cell's c, phi and psi, and by the "cut_off"."""
    own = associated(Ground(soil))
    material = system.material(own, cut_off)
    p = material.pressure(flow.stress)[0]
    z, zp = system.integrate(flow.multiplier), system.integrate(flow.multiplier * p)

    def power(changed: Mapping[str, Array]) -> Array:
        """The integral of z k, where k = 2 (c cos(phi) + p sin(phi))."""
        weak = _reduced({**own, **changed}, 1 / flow.factor)
        phi = np.radians(weak["phi"])
        return np.asarray(2 * (z * weak["c"] * np.cos(phi) + zp * np.sin(phi)))

    derivatives = material.by_cap(flow.opening, system.integrate)
    for name in ("c", "phi"):
        derivatives[name] += (power({name: own[name] + _STEP}) - power({})) / _STEP
    return by_true_strength(soil, derivatives)
