"""The work that an interior-point step does at each stress point.

A point's slack s = (r, s1, s2) and its dual z = (z0, -e1, -e2) lie in the second-order cone.
Nesterov and Todd's scaling W, with W W z = s, is kept as (eta, w): W W = eta^2 (2 w w' - J), with
J = diag(1, -1, -1). Without a tension cut-off r = k + m p. Linearised, the conditions of optimality
at a point then read

    ds + W W dz = target,   dr = m dp + residual,
    (m dz0 - delta dp, dz1, dz2) = -(B du + excess)

where `residual` is k + m p - r, and `excess` the strain that breaks the flow rule. So the stress
follows from du as in an elastic solid. The small compliance delta keeps that solid's bulk modulus
finite where m = 0; it acts on steps alone and leaves the optimum where it is.

With a cut-off, r has two margins, y = (k + m p - r, T + p - r) >= 0, whose duals l add up to z0.
Each obeys dy + D dl = target, with D = y / l. Eliminating them leaves the same equations, with

    m + theta (1 - m)  for m,     delta + (1 - m)^2 / (D1 + D2)  for delta,

and with theta D2 dz0 added to dr, where theta = D1 / (D1 + D2) is the cut-off's share.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from terrabeta.plugin import Array
from terrabeta_adapters.numerics.jit import Unsigned, inner, kernel

Triple = tuple[float, float, float]
Tangent = tuple[float, Triple, float, float, float, float]
"""eta, w, the inverse determinant, m, delta and theta D2."""

# The columns of a state or a step: p, the slack, its two margins, the dual, and the margins' duals,
# of shear and of opening. Plain integers would make numba compile a function again for each.
MEAN, SLACK, MARGINS, DUAL, SHEAR, OPENING, STATE = np.array([0, 1, 4, 6, 9, 10, 11])
# The columns of a linearisation: eta, w, the excess strain, the margins' two residuals, the rest of
# a `Tangent`, theta, and 1 / (D1 + D2).
ETA, W, EXCESS, RESIDUALS, INVERSE, FRICTION, DELTA, SLIP, SHARE, COMPLIANCE, LINEAR = np.array(
    [0, 1, 4, 7, 9, 10, 11, 12, 13, 14, 15]
)

_TO_BOUNDARY = 0.98  # The fraction taken of the step to a cone's boundary, to stay inside it.


class SortedPoints(NamedTuple):
    """The stress points, with each one's nodes in ascending order."""

    nodes: Unsigned
    strain: Array
    driven: Array
    places: Unsigned
    """(n, 6): where the blocks 00, 10, 11, 20, 21 and 22 of each point go in the matrix."""


class Strength(NamedTuple):
    """The fields of `ProgramData` that limit the stress."""

    cohesion: Array
    friction: Array
    tension: Array
    cut_off: NDArray[np.bool_]


@inner
def _triple(table: Array, i: int, first: int) -> Triple:
    return table[i, first], table[i, first + 1], table[i, first + 2]


@inner
def _det(x: Triple) -> float:
    return x[0] * x[0] - x[1] * x[1] - x[2] * x[2]


@inner
def _dot(x: Triple, y: Triple) -> float:
    return x[0] * y[0] + x[1] * y[1] + x[2] * y[2]


@inner
def _scale(eta: float, w: Triple, x: Triple) -> Triple:
    """W x."""
    along = w[1] * x[1] + w[2] * x[2]
    shift = x[0] + along / (1 + w[0])
    return eta * (w[0] * x[0] + along), eta * (x[1] + shift * w[1]), eta * (x[2] + shift * w[2])


@inner
def _tangent(linear: Array, i: int) -> Tangent:
    m, delta, slip = _triple(linear, i, FRICTION)
    return linear[i, ETA], _triple(linear, i, W), linear[i, INVERSE], m, delta, slip


@inner
def _local_solve(
    tangent: Tangent, target: Triple, residual: float, e: Triple
) -> tuple[float, Triple, float]:
    """dp, ds and dz0, where e is B du + excess."""
    eta, w, inverse, m, delta, slip = tangent
    square, along = eta * eta, w[1] * e[1] + w[2] * e[2]
    ww00 = square * (2 * w[0] * w[0] - 1) + slip
    b = target[0] - residual + 2 * square * w[0] * along
    dp, dz = (m * b + ww00 * e[0]) * inverse, (delta * b - m * e[0]) * inverse
    twice = 2 * (along - w[0] * dz)
    ds1 = target[1] + square * (twice * w[1] + e[1])
    ds2 = target[2] + square * (twice * w[2] + e[2])
    return dp, (m * dp + residual + slip * dz, ds1, ds2), dz


@inner
def _step_at(
    linear: Array, target: Array, i: int, m: float, e: Triple
) -> tuple[float, Triple, float, float]:
    """`_local_solve` towards all of a point's targets, and the dual that passes to its cut-off."""
    shear, tension = linear[i, RESIDUALS] - target[i, 3], linear[i, RESIDUALS + 1] - target[i, 4]
    share, compliance = linear[i, SHARE], linear[i, COMPLIANCE]
    e = e[0] + (1 - m) * compliance * (shear - tension), e[1], e[2]
    residual = (1 - share) * shear + share * tension
    dp, ds, dz = _local_solve(_tangent(linear, i), _triple(target, i, 0), residual, e)
    return dp, ds, dz, compliance * (shear - tension - (1 - m) * dp)


@inner
def _max_step(x: Triple, dx: Triple, step: float) -> float:
    """The longest step up to `step` that keeps x in its cone."""
    end = x[0] + step * dx[0], x[1] + step * dx[1], x[2] + step * dx[2]
    if end[0] > 0 and _det(end) > 0:
        return step
    b, c = x[0] * dx[0] - x[1] * dx[1] - x[2] * dx[2], _det(x)
    return min(step, c / abs(np.sqrt(max(b * b - c * _det(dx), 0.0)) - b))


@inner
def _column(strain: Array, i: int, j: int) -> Triple:
    return strain[i, 0, j], strain[i, 1, j], strain[i, 2, j]


@inner
def _add_strain(nodes: Unsigned, strain: Array, i: int, u: Array, e: Triple) -> Triple:
    """e + B u."""
    e0, e1, e2 = e
    for j in range(6):
        value = u[nodes[i, j // 2], j % 2]
        e0 += strain[i, 0, j] * value
        e1 += strain[i, 1, j] * value
        e2 += strain[i, 2, j] * value
    return e0, e1, e2


@inner
def _subtract_force(nodes: Unsigned, strain: Array, i: int, stress: Triple, force: Array) -> None:
    for j in range(6):
        force[nodes[i, j // 2], j % 2] -= _dot(_column(strain, i, j), stress)


@kernel
def linearise(
    points: SortedPoints,
    strength: Strength,
    linear: Array,
    delta: float,
    state: Array,
    u: Array,
    unbalanced: Array,
    matrix: Array,
) -> float:
    """Fill `linear`, take the stresses' forces from `unbalanced`, and add up the stiffness.

    Returns the power that the excess strains and the residuals account for, at most.
    """
    nodes, strain, driven, places = points
    k, m, cap, cut_off = strength
    error = 0.0
    for i in range(len(state)):
        p, s, z = state[i, MEAN], _triple(state, i, SLACK), _triple(state, i, DUAL)
        s_norm, z_norm = np.sqrt(_det(s)), np.sqrt(_det(z))
        eta = np.sqrt(s_norm / z_norm)
        factor = 1 / np.sqrt(2 * s_norm * z_norm * (s_norm * z_norm + _dot(s, z)))
        a, b = factor * z_norm, factor * s_norm
        w = a * s[0] + b * z[0], a * s[1] - b * z[1], a * s[2] - b * z[2]
        shear, opening = state[i, SHEAR], state[i, OPENING]
        residual = k[i] + m[i] * p - s[0] - state[i, MARGINS]
        in_tension = share = compliance = slip = 0.0
        if cut_off[i]:
            in_tension = cap[i] + p - s[0] - state[i, MARGINS + 1]
            first, second = state[i, MARGINS] * opening, state[i, MARGINS + 1] * shear
            inverse = 1 / (first + second)
            share, compliance = first * inverse, shear * opening * inverse
            slip = state[i, MARGINS] * state[i, MARGINS + 1] * inverse
        friction, bulk = m[i] + share * (1 - m[i]), delta + compliance * (1 - m[i]) ** 2
        inverse = 1 / (friction * friction + bulk * (eta * eta * (2 * w[0] * w[0] - 1) + slip))
        tangent = eta, w, inverse, friction, bulk, slip
        e = _add_strain(nodes, strain, i, u, _triple(driven, i, 0))
        excess = e[0] + m[i] * shear + opening, e[1] + z[1], e[2] + z[2]
        linear[i, ETA], linear[i, INVERSE] = eta, inverse
        linear[i, RESIDUALS], linear[i, RESIDUALS + 1] = residual, in_tension
        linear[i, FRICTION], linear[i, DELTA], linear[i, SLIP] = friction, bulk, slip
        linear[i, SHARE], linear[i, COMPLIANCE] = share, compliance
        for j in range(3):
            linear[i, W + j], linear[i, EXCESS + j] = w[j], excess[j]
        error += abs(excess[0] * p) + abs(excess[1] * s[1]) + abs(excess[2] * s[2])
        error += abs(residual) * shear + abs(in_tension) * opening
        _subtract_force(nodes, strain, i, (p, s[1], s[2]), unbalanced)
        for column in range(6):
            unit = _column(strain, i, column)
            dp, ds, _ = _local_solve(tangent, (0.0, 0.0, 0.0), 0.0, unit)
            for node in range(column // 2, 3):
                place = places[i, node * (node + 1) // 2 + column // 2]
                for axis in range(2):
                    entry = _dot(_column(strain, i, 2 * node + axis), (dp, ds[1], ds[2]))
                    matrix[place, 2 * axis + column % 2] += entry
    return error


@kernel
def condense(
    points: SortedPoints, strength: Strength, linear: Array, target: Array, force: Array
) -> None:
    """Take from `force` what the step's stresses would carry if du were zero."""
    nodes, strain, m = points.nodes, points.strain, strength.friction
    for i in range(len(linear)):
        dp, ds, _, _ = _step_at(linear, target, i, m[i], _triple(linear, i, EXCESS))
        _subtract_force(nodes, strain, i, (dp, ds[1], ds[2]), force)


@kernel
def recover(
    points: SortedPoints, strength: Strength, linear: Array, target: Array, du: Array, step: Array
) -> None:
    """Fill `step` from du."""
    nodes, strain, m, cut_off = points.nodes, points.strain, strength.friction, strength.cut_off
    for i in range(len(linear)):
        e = _add_strain(nodes, strain, i, du, _triple(linear, i, EXCESS))
        dp, ds, dz0, passed = _step_at(linear, target, i, m[i], e)
        dz, share = (dz0, -e[1], -e[2]), linear[i, SHARE]
        step[i, MEAN] = dp
        for j in range(3):
            step[i, SLACK + j], step[i, DUAL + j] = ds[j], dz[j]
        step[i, SHEAR], step[i, OPENING] = (1 - share) * dz0 - passed, share * dz0 + passed
        step[i, MARGINS] = step[i, MARGINS + 1] = 0.0
        if cut_off[i]:
            step[i, MARGINS] = m[i] * dp - ds[0] + linear[i, RESIDUALS]
            step[i, MARGINS + 1] = dp - ds[0] + linear[i, RESIDUALS + 1]


@kernel
def lengths(state: Array, step: Array) -> tuple[float, float]:
    """How far the slacks, and the duals, can follow a step."""
    static = kinematic = 1 / _TO_BOUNDARY
    for i in range(len(state)):
        static = _max_step(_triple(state, i, SLACK), _triple(step, i, SLACK), static)
        kinematic = _max_step(_triple(state, i, DUAL), _triple(step, i, DUAL), kinematic)
        for j in range(2):
            if state[i, MARGINS + j] + static * step[i, MARGINS + j] < 0:
                static = -state[i, MARGINS + j] / step[i, MARGINS + j]
            if state[i, SHEAR + j] + kinematic * step[i, SHEAR + j] < 0:
                kinematic = -state[i, SHEAR + j] / step[i, SHEAR + j]
    return _TO_BOUNDARY * static, _TO_BOUNDARY * kinematic


@kernel
def correct(linear: Array, state: Array, step: Array, mu: float, target: Array) -> None:
    """Set the target of Mehrotra's corrector, which aims at s o z = mu, after the affine `step`."""
    for i in range(len(linear)):
        eta, w = linear[i, ETA], _triple(linear, i, W)
        v, dz = _scale(eta, w, _triple(state, i, DUAL)), _scale(eta, w, _triple(step, i, DUAL))
        ds = -v[0] - dz[0], -v[1] - dz[1], -v[2] - dz[2]
        r = mu - _dot(ds, dz), -ds[0] * dz[1] - ds[1] * dz[0], -ds[0] * dz[2] - ds[2] * dz[0]
        # x solves v o x = r.
        x0 = (v[0] * r[0] - v[1] * r[1] - v[2] * r[2]) / _det(v)
        x = _scale(eta, w, (x0, (r[1] - x0 * v[1]) / v[0], (r[2] - x0 * v[2]) / v[0]))
        for j in range(3):
            target[i, j] = x[j] - state[i, SLACK + j]
        for j in range(2 if state[i, OPENING] else 0):
            product = mu - step[i, MARGINS + j] * step[i, SHEAR + j]
            target[i, 3 + j] = product / state[i, SHEAR + j] - state[i, MARGINS + j]


@kernel
def complementarity(state: Array, step: Array, static: float, kinematic: float) -> float:
    """The sum of s . z and y . l after steps of these lengths."""
    total = 0.0
    for i in range(len(state)):
        for j in range(DUAL - SLACK):
            s = state[i, SLACK + j] + static * step[i, SLACK + j]
            total += s * (state[i, DUAL + j] + kinematic * step[i, DUAL + j])
    return total


@kernel
def advance(state: Array, step: Array, static: float, kinematic: float) -> None:
    """Take steps of these lengths."""
    for i in range(len(state)):
        for j in range(STATE):
            state[i, j] += (static if j < DUAL else kinematic) * step[i, j]
