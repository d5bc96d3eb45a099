"""Takes from a model all that a report shows of the ground."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from terrabeta.cells import Array, Cells, Ground
from terrabeta.errors import AnalysisError, Collapse, InputError, collect_warnings, warn
from terrabeta.evaluation.pipeline import Pipeline
from terrabeta.files.digests import digest
from terrabeta.interfaces.reporter import Snapshot
from terrabeta.interfaces.solver import Solution, implements
from terrabeta.model import Model, pipeline_of
from terrabeta.problems.responses import CAPACITY
from terrabeta.results.advice import advice
from terrabeta.results.result import Result
from terrabeta.results.vertical_section import cells_in_section, solution_in_section
from terrabeta.soil.soil import stratigraphy_of

_SLIDES_SECONDS, _FEWEST_SLIDES, _MOST_SLIDES = 5.0, 12, 60  # The solves of a map of failures.
_AT_REST = 0.15  # Soil that moves at less than this share of a slide's speed is no part of it.
_DRAWS = 600  # They give the standard deviation of conditioned soil to 3%.
_QUICK_SOLVE, _FORMULA = 0.1, "eurocode-7"  # In seconds; and the solver that checkers use.
_NOT_SHOWN = (Collapse, AnalysisError, InputError)


def solve_key(model: Model, result: Result) -> str:
    """Equal where the solve at the failure point would be the same."""
    point = np.array(result.failure_point or (), "<f8")[: model.dimension]
    return digest(_failing_solver(model, result).identity.setup(), point.tobytes())


def _failing_solver(model: Model, result: Result) -> Pipeline:
    pipeline = pipeline_of(model)
    return pipeline.solvers[pipeline.key_of(result.failure_solver)]


def capture(model: Model, result: Result, earlier: Snapshot | None = None) -> Snapshot:
    """A result's ground. It takes solves, unless `earlier` has the same `solve_key`.

    Of ground in three dimensions it holds the section through the middle of the first body.
    """
    pipeline, solver = _failing_solver(model, result), result.failure_solver
    soil, section = stratigraphy_of(pipeline.soil), model.problem.to_section()
    z = section.bodies[0].offset if section and section.bodies else 0.0
    cells, rows = cells_in_section(pipeline.cells, z)

    def random_part(ground: Ground) -> Ground:
        names = [name for name in soil.random if name not in soil.tied]
        return Ground({name: ground[name][rows] for name in names}, ground.loads)

    u = np.random.default_rng(result.seed).standard_normal(model.dimension)
    snapshot = Snapshot(
        cells,
        soil.variation if section is None or section.is_level else "any",
        tuple(model.problem.loads),
        random_part(model.ground(solver=solver)),
        random_part(model.ground(u, solver=solver)),
    )
    if names := pipeline.sampler.conditioned:
        draws = np.random.default_rng(result.seed).standard_normal((_DRAWS, model.dimension))
        grounds = pipeline.sampler.realise(draws)
        deviations = {name: grounds[name][:, rows].std(axis=0) for name in names}
        snapshot = replace(snapshot, deviations=deviations, advice=tuple(_advice(model, result)))
    if earlier and earlier.at_mean:
        reused = {
            name: getattr(earlier, name) for name in ("at_mean", "formula", "slides", "weights")
        }
        snapshot = replace(snapshot, **reused)
    elif implements(pipeline.solver, "inspect") or pipeline.solver.cost <= _QUICK_SOLVE:
        at_mean = _solution(model, result, None)
        if at_mean and model.cells.z is not None:
            at_mean = solution_in_section(at_mean, z)
        weights = _weights(model, result)
        snapshot = replace(
            snapshot,
            at_mean=at_mean,
            formula=_by_formula(pipeline) if section else None,
            slides=_slides(model, result, at_mean, cells),
            weights=weights and dict(random_part(weights)),
        )
    if result.failure_point is None:
        return snapshot
    point = result.failure_point[: model.dimension]
    snapshot = replace(snapshot, failure=random_part(model.ground(point, solver=solver)))
    if not implements(pipeline.solver, "inspect"):
        return snapshot
    if earlier and earlier.outcome in ("solved", "collapsed"):
        return replace(
            snapshot, outcome=earlier.outcome, solution=earlier.solution, remarks=earlier.remarks
        )
    try:
        with collect_warnings() as remarks:
            solution = model.solve(point, solver=solver)
    except Collapse as collapse:
        return replace(snapshot, outcome="collapsed", remarks=(str(collapse),))
    except (AnalysisError, InputError) as error:
        warn(
            f"The report lacks the solver's fields at failure; the result stands. {error}",
            code="report-incomplete",
        )
        return replace(snapshot, outcome="error", remarks=(str(error),))
    if model.cells.z is not None:
        solution = solution_in_section(solution, z)
    return replace(snapshot, outcome="solved", solution=solution, remarks=tuple(remarks))


def _advice(model: Model, result: Result) -> Iterator[dict[str, Any]]:
    """For each limit state whose solver has gradients, so that it takes one solve."""
    pipeline, limits = pipeline_of(model), result.inputs["limit_state"]
    for i, limit in enumerate(limits if isinstance(limits, list) else [limits]):
        own = pipeline.solvers[pipeline.key_of(limit.get("solver"))]
        if limit.get("response") in own.solver.differentiable:
            try:
                with collect_warnings():
                    found = advice(own, limit["response"], above="above" in limit)
            except _NOT_SHOWN:
                continue
            yield found | {"limit_state": i}


def _solution(model: Model, result: Result, u: Array | None) -> Solution | None:
    """A solve for the report alone, which does without one that fails."""
    with suppress(*_NOT_SHOWN), collect_warnings():
        return model.solve(u, solver=result.failure_solver)
    return None


def _by_formula(pipeline: Pipeline) -> Solution | None:
    if CAPACITY not in pipeline.solver.responses:
        return None
    with suppress(*_NOT_SHOWN), collect_warnings():
        formula = pipeline.on_solver(_FORMULA)
        return formula.engine.inspect(formula.sampler.mean())
    return None


def _weights(model: Model, result: Result) -> Ground | None:
    """The size of each cell's effect on the failing response, if the solver has gradients."""
    pipeline, limits = _failing_solver(model, result), result.inputs["limit_state"]
    if isinstance(limits, list):
        likeliest = max(result.limit_states.values(), key=lambda part: part.pf, default=None)
        limits = likeliest.inputs["limit_state"] if likeliest else {}
    if result.failure_point and (name := limits.get("response")) in pipeline.solver.differentiable:
        with suppress(*_NOT_SHOWN), collect_warnings():
            ground = model.ground(
                result.failure_point[: model.dimension], solver=result.failure_solver
            )
            effects = pipeline.engine.derivatives(ground, name)[1]
            return Ground({n: np.abs(effects.get(n, 0 * ground[n])) for n in ground}, ground.loads)
    return None


def _slides(
    model: Model, result: Result, at_mean: Solution | None, cells: Cells
) -> NDArray[np.bool_] | None:
    """The cells that slide in some failures, if the solver shows that."""
    if result.failure_samples is None or _sliding(at_mean, cells) is None:
        return None
    affordable = _SLIDES_SECONDS / max(_failing_solver(model, result).solver.cost, 1e-3)
    count = int(np.clip(affordable, _FEWEST_SLIDES, _MOST_SLIDES))
    drawn = np.random.default_rng(result.seed).permutation(
        np.asarray(result.failure_samples, float)
    )
    found = (_sliding(_solution(model, result, u[: model.dimension]), cells) for u in drawn[:count])
    slides = [each for each in found if each is not None]
    return np.array(slides) if len(slides) > 1 else None


def _sliding(solution: Solution | None, cells: Cells) -> NDArray[np.bool_] | None:
    """Whether each cell slides, if the solution's mesh has a "speed" for each."""
    if not (solution and solution.mesh and "speed" in solution.mesh.cell_data):
        return None
    speed, areas = np.concatenate(solution.mesh.cell_data["speed"]), cells.areas
    if areas is None or len(solution.mesh.cells) != 1:
        return None
    if speed.shape != areas.shape:  # The solver has cut its cells along random boundaries.
        middles = solution.mesh.points[solution.mesh.cells[0].data, :2].mean(axis=1)
        speed = speed[KDTree(middles).query(cells.centroids)[1]]
    if not speed @ areas > 0:
        return None
    return np.asarray(speed > _AT_REST * np.average(speed, weights=speed * areas))
