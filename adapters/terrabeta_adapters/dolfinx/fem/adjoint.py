"""Derivatives of a response R by the discrete adjoint, through the steps from last to first.

A step finds the increment u and the load factor l at which the internal forces equal f0 + l f,
for a prescribed f'u. With its tangent K and its `friction_gain` h, the adjoint (a, m) solves

    K a + m f = dR/du,    (f - h)' a = -dR/dl

Then dR/df0 = a, and m is the derivative by the prescribed f'u. `d_x` stands for dR/dx, for a unit
volume where x is at the integration points. The derivatives are exact for the computed response,
except that any shortening of steps for their pressure error is held constant.
"""

import numpy as np

from terrabeta.plugin import Array, Ground, load_derivatives
from terrabeta_adapters.dolfinx.fem.load_path import LoadPath
from terrabeta_adapters.dolfinx.fem.newton import MIN_DAMPING, LoadStep
from terrabeta_adapters.dolfinx.fem.reduction import by_strength
from terrabeta_adapters.dolfinx.fem.stages import Analysis, downward
from terrabeta_adapters.dolfinx.materials.material import Material
from terrabeta_adapters.mechanics.movements import by_actions, movement_rows

_DOWN = 0, -1, -1  # The derivatives of `downward` by the forces on one footing.


def of_movement(analysis: Analysis, name: str) -> Ground:
    """The derivatives of one of `Analysis.movements`."""
    path, adjoint, rigid = analysis.settlement, _Adjoint(analysis), analysis.model.system.rigid
    row = rigid.T @ movement_rows(analysis.model.section, rigid @ path.displacement)[name]
    if path.steps:
        weights, slopes, _ = path.end
        # An increment is part of every later state, so it has the sum of their weights.
        d_increments = np.cumsum(weights[::-1])[::-1, None] * row
        # If the states' loads rise, the end moves back along the path to stay at the full load.
        response_per_load = (slopes @ path.displacements @ row) / (slopes @ path.loads)
        d_log_size = adjoint.through_path(path, d_increments, -response_per_load * weights)
    else:
        adjoint.through_elastic_step(path, row, np.zeros_like(path.elastic.stress))
    d_net = rigid @ adjoint.d_pattern
    if path.steps and analysis.utilisation(analysis.net_loads).max() > 1:
        d_net += adjoint.through_step_size(d_log_size, analysis.net_loads)
    return adjoint.by_inputs(d_applied=d_net, d_relief=-d_net)


def of_capacity(analysis: Analysis, name: str) -> Ground:
    """The derivatives of one of `Analysis.capacities`: the force at failure over a divisor."""
    path, adjoint, model = analysis.failure, _Adjoint(analysis), analysis.model
    unit, start, total = analysis.unit, analysis.start, analysis.actions.vertical.sum()
    divisor = total if name == "factor_of_safety" else model.areas.sum()
    d_increments = np.zeros((len(path.control), model.system.size))
    d_log_size = adjoint.through_path(path, d_increments, path.end.slopes / divisor)
    # The constant forces hold start * unit - relief, where start = relief . unit / unit . unit.
    d_constant = model.system.rigid @ adjoint.d_constant
    d_start = bool(path.load or start < 0) / divisor + d_constant @ unit
    d_relief = d_start * unit / (unit @ unit) - d_constant
    d_unit = model.system.rigid @ adjoint.d_pattern + start * d_constant
    d_unit += d_start * (analysis.relief - 2 * start * unit) / (unit @ unit)
    d_unit += adjoint.through_step_size(d_log_size, downward(unit))
    # The unit forces are the applied ones over their vertical total.
    d_total = -(d_unit @ unit) / total
    if name == "factor_of_safety":
        d_total -= analysis.capacities[name] / total
    d_applied = d_unit / total + d_total * np.tile(_DOWN, len(model.areas))
    d_weight = (name == "bearing_capacity") / divisor
    return adjoint.by_inputs(d_applied, d_relief, d_weight)


def of_strength(analysis: Analysis) -> Ground:
    """The derivatives of the factor on strength. The flow is associated, so it is the adjoint."""
    flow, system, adjoint = analysis.flow, analysis.model.system, _Adjoint(analysis)
    if skin := analysis.skin:
        for name, derivative in skin.by_soil.items():
            adjoint.d_soil[name][skin.cell] = derivative
        adjoint.d_permanent[2 * skin.cell : 2 * skin.cell + 2] = skin.by_force
        return adjoint.by_inputs(*np.zeros((2, system.rigid.shape[0])))
    adjoint.add(by_strength(system, analysis.soil, analysis.cut_off, flow))
    adjoint.d_permanent -= system.permanent.T @ flow.velocity
    d_applied = -(system.rigid @ flow.velocity)
    return adjoint.by_inputs(d_applied, d_relief=-d_applied)


class _Adjoint:
    """Goes back through the stages, summing the derivatives by the soil and by the `Loading`."""

    def __init__(self, analysis: Analysis) -> None:
        self._analysis, self._system = analysis, analysis.model.system
        self._volume = self._system.volume.ravel()
        self.d_soil = {name: np.zeros(self._system.cells) for name in analysis.soil}
        self._d_cut_off = np.zeros(self._system.cells * self._system.points)
        self.d_constant, self.d_pattern = np.zeros((2, self._system.size))
        self.d_permanent = np.zeros(self._system.permanent.shape[1])

    def add(self, by_property: dict[str, Array]) -> None:
        """Add derivatives as `Material.by_property` gives them."""
        self._d_cut_off += by_property.pop("cut_off", 0) * self._volume[: len(self._d_cut_off)]
        for name, derivative in by_property.items():
            self.d_soil[name] += derivative

    def by_inputs(self, d_applied: Array, d_relief: Array, d_weight: float = 0.0) -> Ground:
        """All the derivatives, given those by the forces on the footings.

        `d_weight` is the direct one by their weight, apart from its share in the relief.
        """
        analysis, section = self._analysis, self._analysis.section
        d_permanent = self.d_permanent + self._system.resting.T @ d_relief
        loads = analysis.model.permanent_loads
        d_weights, d_actions = loads.pullback(
            analysis.unit_weights, analysis.actions, d_permanent, self._d_cut_off
        )
        vertical, horizontal, moment = by_actions(section, d_applied)
        d_actions = d_actions._replace(vertical=vertical, horizontal=horizontal, moment=moment)
        weight, horizontal, moment = by_actions(section, -d_relief)
        d_actions = d_actions._replace(
            weight=d_weight + weight, permanent_horizontal=horizontal, permanent_moment=moment
        )
        d_soil = {name: d + d_weights.get(name, 0) for name, d in self.d_soil.items()}
        return Ground(d_soil, load_derivatives(section, analysis.loads, d_actions))

    def through_step_size(self, d_log_size: float, loads: Array) -> Array:
        """Steps scale with the estimated capacity over the vertical load on one footing.

        Gives the derivatives by the forces on the footings.
        """
        analysis, d_loads = self._analysis, np.zeros(len(loads))
        footing = int(analysis.utilisation(loads).argmax())
        estimate = analysis.model.capacity_estimate
        for name, derivative in estimate.log_derivatives(analysis.soil, footing).items():
            self.d_soil[name] += d_log_size * derivative
        d_loads[footing] = -d_log_size / loads[footing]
        return np.asarray(np.kron(d_loads, _DOWN))

    def through_path(self, path: LoadPath, d_increments: Array, d_loads: Array) -> float:
        """Go back to the ground at rest, given the derivatives by each state's increment and load.

        Gives the derivative by the logarithm of a common factor on the steps' sizes.
        """
        material = self._analysis.newton.material
        pattern, elastic = path.loading.pattern, path.elastic
        d_stress, d_initial_p = np.zeros_like(elastic.stress), np.zeros(len(self._volume))
        d_scale = 0.0  # A step prescribes f'u = scale * its change of control; scale = f'u_elastic.
        for n in range(len(path.steps), 0, -1):
            step = path.steps[n - 1]
            d_stress, d_p, a, m = self._through_step(
                material, step, d_stress, d_increments[n], pattern, d_loads[n]
            )
            self.d_constant += a
            self.d_pattern += step.load * a - m * step.increment
            d_scale += m * (path.control[n] - path.control[n - 1])
            # The predicted p lay on the secant from the initial state through the previous one.
            # For the first step, that was the elastic stress at the step's own control.
            secant_load = path.steps[n - 2].load if n > 1 else path.control[1]
            secant = step.old_stress if n > 1 else step.old_stress + secant_load * elastic.stress
            d_secant_p = d_p * step.load / secant_load
            d_initial_p += d_p - d_secant_p
            d_secant_load = -self._volume @ (d_secant_p * step.predictor.rate)
            d_loads[n - 1] += d_secant_load
            d_secant = d_secant_p[:, None] * material.pressure(secant)[1]
            d_stress += d_secant
        d_elastic_stress = secant_load * d_secant
        d_stress += d_initial_p[:, None] * material.pressure(self._analysis.initial_stress)[1]
        self.d_pattern += d_scale * elastic.increment
        self.through_elastic_step(path, d_scale * pattern, d_elastic_stress)
        self._through_geostatic_stage(d_stress)
        by_first_secant = self._volume @ (d_elastic_stress * elastic.stress).sum(axis=1)
        by_first_secant += secant_load * d_secant_load
        return float(d_scale * (pattern @ elastic.increment) + by_first_secant)

    def through_elastic_step(self, path: LoadPath, d_increment: Array, d_stress: Array) -> None:
        material = self._analysis.elastic_material
        self.d_pattern += self._through_step(material, path.elastic, d_stress, d_increment)[2]

    def _through_geostatic_stage(self, d_stress: Array) -> None:
        analysis, system, d_forces = self._analysis, self._system, self.d_constant.copy()
        material, rest = analysis.newton.material, analysis.at_rest
        for step in reversed(analysis.equilibration):
            d_stress, d_p, a, _ = self._through_step(material, step, d_stress, 0 * d_forces)
            d_stress += d_p[:, None] * material.pressure(step.old_stress)[1]
            d_forces += a
        d_horizontal = -d_stress[: len(rest.by_vertical), [0, 3]].sum(axis=1)
        for name, derivative in rest.by_property.items():
            self.d_soil[name] += system.integrate(d_horizontal * derivative)
        d_stress[: len(d_horizontal), 1] -= d_horizontal * rest.by_vertical
        self.d_permanent += system.permanent.T @ d_forces
        self.d_permanent += analysis.model.overburden.pull_back(d_stress)

    def _through_step(
        self,
        material: Material,
        step: LoadStep,
        d_stress: Array,
        d_increment: Array,
        pattern: Array | None = None,
        d_load: float = 0.0,
    ) -> tuple[Array, Array, Array, float]:
        """The derivatives by a step's old stress and predicted pressure, then a and m."""
        system, newton, cholesky = self._system, self._analysis.newton, self._system.cholesky
        p, strain = step.predictor.at(step.load), system.strains(step.increment)
        k, k_by_p = material.strength(p), material.strength_slope(p)
        update = material.update(k, step.old_stress, strain)
        newton.factorise(update, np.full(len(k), MIN_DAMPING))
        direct = material.pull_back(k, step.old_stress, strain, d_stress)
        y, m = cholesky.forward(d_increment + system.forces(direct.strain)), 0.0
        if pattern is not None:
            f = cholesky.forward(pattern)
            net = f - cholesky.forward(newton.friction_gain(update, step.predictor, step.load))
            d_load += float(self._volume @ (direct.k * k_by_p * step.predictor.rate))
            m = float((d_load + net @ y) / (net @ f))
            y -= m * f
        a = cholesky.backward(y)
        d_stress = d_stress - system.as_stress(system.strains(a))
        total = material.pull_back(k, step.old_stress, strain, d_stress)
        self.add(material.by_property(total, p, system.integrate))
        return total.old_stress, total.k * k_by_p, a, m
