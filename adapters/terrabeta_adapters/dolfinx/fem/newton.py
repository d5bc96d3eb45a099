"""One load step, by Newton's method.

Newton's method on the non-associated flow rule itself often fails. So a step predicts the pressure
that gives the soil its friction, as p = initial + rate * load. For a given load factor the step is
then convex, with a symmetric tangent and one solution. The tolerance sets the accuracy of that
solution; the other constants are empirical, and set how quickly and surely it is found.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from terrabeta.plugin import Array, SolverError
from terrabeta_adapters.dolfinx.fem.system import System
from terrabeta_adapters.dolfinx.materials.material import Material, StressUpdate
from terrabeta_adapters.numerics.cholesky import Cholesky
from terrabeta_adapters.numerics.jit import vectorised_kernel

TOLERANCE, TOLERANCE_WITH_CRACKS = 1e-8, 1e-5
"""The error is the last correction's energy over the step's work. Cracks go on opening and closing
at a few points for many iterations, long after a settlement is known to a few parts in 10,000."""
_BALANCED = 1e-9  # Forces that balance to this fraction need no iteration.
MIN_DAMPING = 1e-9  # This fraction of the elastic tangent keeps a plastic one positive definite.
_DAMPING = 1e-4  # Times the root of the error, it is that fraction before convergence.
_DAMPING_DECAY = 10  # The damping of a point that no longer overshoots falls by this factor.
_NEARLY_ELASTIC = 0.999  # A point with this fraction of its elastic stiffness needs no damping.
# Below this error, the last factorisation is reused while it reduces the error by the given factor.
_REUSE_BELOW, _REUSE_GAIN = 1e-4, 20
# After the coupled iterations the pressure stops following the load, which leaves a convex problem.
_COUPLED_ITERATIONS, _MAX_ITERATIONS = 60, 300
_CREEPING_ITERATIONS = 200  # After so many, the looser tolerance will do.
_MIN_NET_LOAD = 0.1  # Far from equilibrium, the added strength may seem to carry all of the load.
_FLAT, _MAX_SEARCHES = 0.15, 20  # A line search ends at this fraction of its initial slope.
_CUT_MIN, _CUT_MAX = 0.2, 0.8  # Cutting a bracket away from its ends shrinks it from both sides.


class NotConverged(SolverError):
    """A step that found no equilibrium. This is no evidence of collapse."""


class Loading(NamedTuple):
    """The forces constant + load * pattern."""

    constant: Array
    pattern: Array


class Predictor(NamedTuple):
    """The pressure that a step assumes at each point, as a function of the load factor."""

    initial: Array
    rate: Array

    def at(self, load: float) -> Array:
        return self.initial + load * self.rate


class LoadStep(NamedTuple):
    """A state of equilibrium, reached from `old_stress` by an `increment` of the unknowns."""

    old_stress: Array
    predictor: Predictor
    load: float
    increment: Array
    stress: Array
    multiplier: Array
    opening: Array


class _Iterate(NamedTuple):
    strain: Array
    load: float
    update: StressUpdate
    residual: Array
    """The out-of-balance force without the pattern, on which a correction does no work."""


class Newton(NamedTuple):
    """Solves the load steps of one realisation."""

    system: System
    material: Material
    elastic_tangent: Array
    tolerance: float = TOLERANCE

    def step(
        self, loading: Loading | Array, old: Array, predictor: Predictor, guess: Array, load: float
    ) -> LoadStep:
        """Equilibrium at the displacement pattern . guess, iterating from `guess` and `load`.

        Plain forces in place of a `Loading` stay constant, and leave the displacement free.
        """
        system, cholesky, material = self.system, self.system.cholesky, self.material
        constant, pattern = loading if isinstance(loading, Loading) else (loading, None)
        coupled = pattern is not None and predictor.rate.any()

        def evaluate(strain: Array, load: float) -> _Iterate:
            update = material.update(material.strength(predictor.at(load)), old, strain)
            return _Iterate(strain, load, update, constant - system.forces(update.stress))

        def converged(last: _Iterate, increment: Array) -> LoadStep:
            stress, _, _, multiplier, opening = last.update
            return LoadStep(old, predictor, last.load, increment, stress, multiplier, opening)

        increment, now = guess, evaluate(system.strains(guess), load)
        if pattern is None and abs(now.residual).max() <= _BALANCED * abs(constant).max():
            return converged(now, increment)
        damping, error, work, tolerance = np.zeros(len(old)), 1.0, 0.0, self.tolerance
        for iteration in range(_MAX_ITERATIONS):
            if iteration == _CREEPING_ITERATIONS:
                tolerance = max(tolerance, TOLERANCE_WITH_CRACKS)
            if iteration == _COUPLED_ITERATIONS:
                predictor, coupled = Predictor(predictor.at(now.load), 0 * predictor.rate), False
            residual = now.residual if pattern is None else now.residual + now.load * pattern
            for refactorise in (True,) if error > _REUSE_BELOW else (False, True):
                if refactorise:
                    self.factorise(now.update, damping + max(_DAMPING * error**0.5, MIN_DAMPING))
                    gain = self.friction_gain(now.update, predictor, now.load) if coupled else None
                    control = None if pattern is None else _Constraint(cholesky, pattern, gain)
                y = cholesky.forward(residual)
                load_change = control.correct(y) if control else 0.0
                energy = float(y @ y)
                work = work or (energy if pattern is None else abs(load * float(pattern @ guess)))
                new_error = energy / work + (load_change / load if control else 0) ** 2
                if new_error < max(error / _REUSE_GAIN, tolerance):
                    break
            error, direction = new_error, cholesky.backward(y)
            if not np.isfinite(error):
                break
            strain = system.strains(direction)
            if error < tolerance:
                last = evaluate(now.strain + strain, now.load + load_change)
                return converged(last, increment + direction)
            size, new = _line_search(evaluate, now, direction, strain, load_change, energy)
            _damp(damping, self.elastic_tangent, now.update, new.update.stress, size * strain)
            increment, now = increment + size * direction, new
        raise NotConverged(
            "A load step found no equilibrium. Try more `steps` under [solver.dolfinx], or another "
            "number of cells."
        )

    def factorise(self, update: StressUpdate, damping: Array) -> None:
        """Factorise the tangent, moved towards the elastic one by `damping` at each point."""
        self.system.cholesky.factorise(_blend(update.tangent, self.elastic_tangent, damping))

    def friction_gain(self, update: StressUpdate, predictor: Predictor, load: float) -> Array:
        """The internal forces that a unit of load adds by raising the predicted pressure."""
        rate = self.material.strength_slope(predictor.at(load)) * predictor.rate
        return self.system.forces(update.by_k * rate[:, None])


class _Constraint:
    """Displacement control: a correction may not move along the pattern, so the load changes.

    Vectors are held after forward substitution, where a' K^-1 b is a plain dot product.
    """

    def __init__(self, cholesky: Cholesky, pattern: Array, friction_gain: Array | None) -> None:
        self._pattern = self._net = f = cholesky.forward(pattern)
        if friction_gain is not None:
            net = f - cholesky.forward(friction_gain)
            self._net = net + max(_MIN_NET_LOAD - float(f @ net / (f @ f)), 0) * f

    def correct(self, y: Array) -> float:
        """The change of load. Its effect is added to the correction `y` in place."""
        change = -float(self._pattern @ y) / float(self._pattern @ self._net)
        y += change * self._net
        return change


def _line_search(
    evaluate: Callable[[Array, float], _Iterate],
    now: _Iterate,
    direction: Array,
    strain: Array,
    load_change: float,
    energy: float,
) -> tuple[float, _Iterate]:
    """The fraction of a correction near which the energy is least, by false position."""
    low, low_slope = 0.0, max(float(direction @ now.residual), energy)
    size, high, high_slope = 1.0, 1.0, 0.0
    for count in range(_MAX_SEARCHES):
        if count:
            size = low + (high - low) * min(
                max(low_slope / (low_slope - high_slope), _CUT_MIN), _CUT_MAX
            )
        new = evaluate(now.strain + size * strain, now.load + size * load_change)
        slope = float(direction @ new.residual)
        if slope > -_FLAT * energy and (slope < _FLAT * energy or not count):
            break
        if slope > 0:
            low, low_slope = size, slope
        else:
            high, high_slope = size, slope
    return size, new


@vectorised_kernel
def _blend(tangent: Array, elastic: Array, damping: Array) -> Array:
    blended, m = np.empty(tangent.shape), tangent.shape[1]
    for p in range(len(damping)):
        for i in range(4):  # Loops of a fixed length are unrolled.
            for j in range(4):
                if i < m and j < m:
                    lost = elastic[p, i, j] - tangent[p, i, j]
                    blended[p, i, j] = tangent[p, i, j] + damping[p] * lost
    return blended


@vectorised_kernel
def _damp(damping: Array, elastic: Array, old: StressUpdate, stress: Array, strain: Array) -> None:
    """Stiffen each point whose secant along the last correction was steeper than its tangent.

    Such points have unloaded, and would make the next correction overshoot again.
    """
    m = strain.shape[1]
    for p in range(len(damping)):
        secant = tangent = stiffest = 0.0
        for i in range(4):
            if i < m:
                secant += strain[p, i] * (stress[p, i] - old.stress[p, i])
            for j in range(4):
                if i < m and j < m:
                    tangent += strain[p, i] * old.tangent[p, i, j] * strain[p, j]
                    stiffest += strain[p, i] * elastic[p, i, j] * strain[p, j]
        plastic = tangent < _NEARLY_ELASTIC * stiffest
        needed = (secant - tangent) / (stiffest - tangent) if plastic else 0.0
        damping[p] = max(damping[p] / _DAMPING_DECAY, min(needed, 1.0))
