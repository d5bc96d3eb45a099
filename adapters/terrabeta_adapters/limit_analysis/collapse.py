"""One kind of collapse on one mesh: the worst of the directions of kh, and its derivatives."""

from functools import cached_property
from typing import NamedTuple

from terrabeta.plugin import Collapse, Ground, SolverError
from terrabeta_adapters.limit_analysis.adaptivity import Task
from terrabeta_adapters.limit_analysis.bound import Bound
from terrabeta_adapters.limit_analysis.socp.program import Infeasible, Optimum, Unbounded
from terrabeta_adapters.mechanics.dilation import associated, by_true_strength
from terrabeta_adapters.meshing import Mesh
from terrabeta_adapters.meshing.cut import strata_lines

TOLERANCE = 1e-5
"""Of the optimiser: far below the gap between the bounds on any mesh."""
_ROUGH, _CLEARLY_SAFER = 0.05, 1.25  # A direction is first solved so roughly, and ruled out so.


class Found(NamedTuple):
    """The optimum that governs."""

    bound: Bound
    optimum: Optimum
    ground: Ground
    """As it was given, with its own psi."""

    @property
    def value(self) -> float:
        """That of the bound."""
        return self.bound.value(self.optimum)

    def derivatives(self) -> Ground:
        """Those of the value, by the ground as it was given."""
        slopes = self.bound.derivatives(associated(self.ground), self.optimum)
        return Ground(by_true_strength(self.ground, slopes), slopes.loads)


class CollapseAnalysis:
    """The bound on one `side` for a task whose boundaries are fixed."""

    def __init__(self, task: Task, mesh: Mesh, side: str, degree: int) -> None:
        self._task, self._mesh, self._side, self._degree = task, mesh, side, degree
        strata = strata_lines(task.soil)
        self._bounds = [
            task.bound(side, mesh, section, degree, strata) for section in task.section.directions
        ]
        self._last: tuple[object, Found] | None = None

    def warm_start(self, typical: Ground) -> None:
        """Speed up later solves for ground like this, and try its worse direction first."""
        for bound in self._bounds:
            bound.warm_start(typical)
        if len(self._bounds) > 1:
            self._bounds.sort(key=lambda bound: _rough_value(bound, typical))

    def solve(self, ground: Ground) -> Found:
        """The optimum for a soil. The latest is kept, for its derivatives and fields."""
        soil = [values.tobytes() for values in ground.values()]
        key = soil, [bound.deciding_loads(ground.loads) for bound in self._bounds]
        if self._last is None or self._last[0] != key:
            self._last = key, self._worst(associated(ground))
        return self._last[1]._replace(ground=ground)

    def _worst(self, ground: Ground) -> Found:
        first, *others = self._bounds
        worst = Found(first, self._optimise(first, ground), ground)
        for bound in others:
            if _rough_value(bound, ground) < _CLEARLY_SAFER * worst.value:
                other = Found(bound, self._optimise(bound, ground), ground)
                worst = min(worst, other, key=lambda each: each.value)
        return worst

    @cached_property
    def _upper(self) -> "CollapseAnalysis":
        return CollapseAnalysis(self._task, self._mesh, "upper", self._degree)

    def _optimise(self, bound: Bound, ground: Ground) -> Optimum:
        try:
            return bound.optimise(ground, TOLERANCE) or bound.fall_back(
                bound.data(ground), TOLERANCE
            )
        except Unbounded:
            raise SolverError(
                "The cone program is unbounded: no mechanism fits, since dilating soil cannot "
                "escape from so small a domain or so coarse a mesh. Enlarge "
                f"{self._task.section.key('outline')}, or increase "
                "solver.limit-analysis.mesh.cells."
            ) from None
        except Infeasible:
            if bound.kind == "upper":
                raise Collapse(
                    "The ground fails under its own weight and the surcharge, whatever the load."
                ) from None
        # Lacking safe stresses proves nothing. Only a mechanism shows collapse.
        self._upper.solve(ground)
        raise SolverError(
            "The cone program is infeasible: on this mesh no stresses carry the ground's own "
            "weight and the surcharge, though no mechanism shows that it fails. It is close to "
            "failing unloaded. Increase solver.limit-analysis.degree. Counting such errors as "
            "failures keeps the lower bound's probability on the safe side."
        )


def _rough_value(bound: Bound, ground: Ground) -> float:
    """The bound to a few percent, or 0 if that is not found."""
    try:
        found = bound.optimise(ground, _ROUGH)
    except Infeasible:
        return 0.0
    return bound.value(found) if found else 0.0
