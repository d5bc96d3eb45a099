"""What the solvers of bearing capacity have in common."""

from collections.abc import Collection, Mapping
from typing import Any

from terrabeta.plugin import Array, Ground, InputError, SectionSolver, Setup, SoilOutline, warn

FORMULA_ASSUMES: Mapping[str, Any] = {"soil.tensile_strength": "plays no part in the formula"}


def require_strength(soil: SoilOutline) -> None:
    """Refuse soil that cannot fail."""
    if soil.behaviour != "mohr-coulomb":
        raise InputError("soil.behaviour", "elastic soil never fails. Use 'mohr-coulomb'.")


class CapacitySolver(SectionSolver):
    """A solver for the collapse load of one footing, which finds no displacements."""

    features: Collection[str] = ("surcharge", "off-centre", "fixed-rotation", "random-load")

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        require_strength(setup.soil)
        self.footing = self.section.bodies[0]
        kinds, own = self.section.responses.items(), ("bearing_capacity", "factor_of_safety")
        self.responses = {name: kind.unit for name, kind in kinds if name in own}

    def warn_of_domain(self, formula: str) -> None:
        """Say that a formula ignores the domain, if one is given."""
        if self.section.outline:
            key = self.section.key("outline")
            text = f"{formula} is for ground without bounds, so {key} has no effect."
            warn(text, code="no-effect", key=key)

    def responses_for(self, capacity: Array | float, loads: Array) -> dict[str, Any]:
        """The responses that follow from the bearing capacity in kPa, of one soil or a batch."""
        responses = {"bearing_capacity": capacity}
        if "factor_of_safety" in self.responses:
            responses["factor_of_safety"] = capacity * self.footing.width / loads[..., 0]
        return responses

    def solve(self, ground: Ground) -> Mapping[str, float]:
        """The responses of one soil, by default as a batch of one."""
        batch = self.solve_batch(ground.take(None))
        return {name: float(values[0]) for name, values in batch.items()}
