"""The cone program in Clarabel: the fallback when our interior-point method finds no optimum."""

import numpy as np
from scipy import sparse

from terrabeta.plugin import Array, SolverError
from terrabeta_adapters.limit_analysis.socp import program

_IN_A_SEARCH = 300  # Times the tolerance. It is then still far below the gap between the bounds.


def solve_with_clarabel(
    structure: program.ProgramStructure,
    data: program.ProgramData,
    tolerance: float,
    added: Array | None = None,
) -> program.Optimum:
    """The optimum to a relative tolerance. Or `Infeasible`, `Unbounded` or `SolverError`.

    With `added` (2, n), its value is the least multiple of that cohesion and tensile strength
    with which the load is carried.
    """
    import clarabel

    count = len(structure.nodes)
    dofs = (2 * structure.nodes[..., None] + np.arange(2)).reshape(-1, 1, 6)
    entries = np.broadcast_arrays(data.strain, dofs, np.arange(3 * count).reshape(-1, 3, 1))
    values, rows, columns = (entry.ravel() for entry in entries)
    equilibrium = sparse.csr_array((values, (rows, columns)))
    equilibrium.eliminate_zeros()
    free = np.flatnonzero(np.diff(equilibrium.indptr))  # A fixed velocity has an empty row.
    force = data.force.ravel()[free] / data.scale
    cone = -sparse.diags_array(np.column_stack([data.friction, np.ones((count, 2))]).ravel())
    cut = np.flatnonzero(data.cut_off)
    in_cut = (3 * cut[:, None] + np.arange(3)).ravel()
    cone = sparse.vstack([cone, -sparse.eye_array(3 * count, format="csr")[in_cut]])
    strength = np.kron(np.append(data.cohesion, data.relaxed_tension[cut]) / data.scale, (1, 0, 0))
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.direct_solve_method = False, "qdldl"
    settings.tol_gap_abs = settings.tol_gap_rel = tolerance / 10
    cost, equations = -structure.driven.ravel(), equilibrium[free]
    if added is not None:
        equations = sparse.vstack([equations, -cost[None]]) if cost.any() else equations
        force = np.append(force, [data.load / data.scale] * bool(cost.any()))
        equations = sparse.hstack([equations, sparse.csr_array((len(force), 1))])
        gain = np.append(added[0], added[1, cut]) / data.scale
        cone = sparse.hstack([cone, np.kron(-gain, (1, 0, 0))[:, None]])
        cost = np.append(0 * cost, 1)
    found = clarabel.DefaultSolver(
        sparse.csc_matrix((len(cost), len(cost))),
        cost,
        sparse.csc_matrix(sparse.vstack([equations, cone])),
        np.concatenate([force, strength]),
        [clarabel.ZeroConeT(len(force)), *[clarabel.SecondOrderConeT(3)] * (count + len(cut))],
        settings,
    ).solve()
    status = str(found.status)
    if status == "PrimalInfeasible":
        raise program.Infeasible
    if status.endswith("DualInfeasible"):
        raise program.Unbounded
    static, kinematic = -found.obj_val, -found.obj_val_dual
    allowed = tolerance * max(1, abs(static)) * (1 if added is None else _IN_A_SEARCH)
    close = max(abs(kinematic - static), found.r_prim, found.r_dual) < allowed
    if not (status == "Solved" or (status == "AlmostSolved" and close)):
        raise SolverError(
            f"The cone program was not solved: Clarabel ended with the status {status}. Look for "
            "extreme contrasts of strength, or change solver.limit-analysis.mesh.cells."
        )
    dual = np.array(found.z)
    velocity = np.zeros_like(data.force)
    velocity.ravel()[free] = -dual[: len(free)]
    stress, opening = data.scale * np.reshape(found.x[: 3 * count], (-1, 3)), np.zeros(count)
    rates_of_cones = dual[len(force) :: 3]
    multiplier, opening[cut] = rates_of_cones[:count], rates_of_cones[count:]
    if added is not None:
        advance = -float(dual[len(free) : len(force)].sum())
        rates = velocity, multiplier, opening
        return program.Optimum(stress, *rates, -static, -kinematic, advance=advance)
    optima = data.scale * static, data.scale * kinematic
    return program.Optimum(stress, velocity, multiplier, opening, *optima)
