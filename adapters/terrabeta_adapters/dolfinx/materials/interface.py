"""The stress return of a Coulomb interface without tension. Its functions match `mohr_coulomb`.

With the normal stress s as yy and the shear stress tau as xy, a step keeps |tau| + t s <= k and
s <= 0. For t = tan(psi) and k = c - s (tan(phi) - tan(psi)) that is Coulomb's law with dilation
psi. A row of `constants` holds the normal stiffness, the shear stiffness, t and the cap: 0, or
infinity for an interface that cannot open.
"""

import numpy as np

from terrabeta.plugin import Array


def _project(constants: Array, k: Array, old: Array, strain: Array) -> tuple[Array, ...]:
    """The stress (s, tau), the multiplier, and the derivatives of the stress by trial and by k."""
    stiffness, t, cap = constants[:, :2], constants[:, 2], constants[:, 3]
    normal_stiffness, shear_stiffness = stiffness.T
    trial = old[:, 1:3] + stiffness * strain[:, 1:3]
    n = np.column_stack([t, np.sign(trial[:, 1])])  # The normal to the yield surface.
    slip = np.maximum((n * trial).sum(axis=1) - k, 0) / (normal_stiffness * t**2 + shear_stiffness)
    closed = trial[:, 0] - slip * normal_stiffness * t <= cap
    # An open interface has neither normal stress nor normal stiffness.
    active = np.column_stack([closed, np.ones_like(t)])
    trial, direction = trial * active, stiffness * active * n
    excess = np.maximum((n * trial).sum(axis=1) - k, 0)
    compliance = (excess > 0) / (direction[:, 0] * t + shear_stiffness)
    by_k = direction * compliance[:, None]
    by_trial = (np.eye(2) - by_k[:, :, None] * n[:, None, :]) * active[:, None, :]
    return trial - excess[:, None] * by_k, excess * compliance, by_trial, by_k


def update(inputs: tuple[Array, ...], outputs: tuple[Array, ...]) -> None:
    """Fill in the stress after a strain increment, its derivatives and the plastic multiplier."""
    constants, (stress, tangent, by_k, multiplier, opening) = inputs[0], outputs
    stress[:], tangent[:], by_k[:], opening[:] = 0, 0, 0, 0
    stress[:, 1:3], multiplier[:], by_trial, by_k[:, 1:3] = _project(*inputs)
    tangent[:, 1:3, 1:3] = by_trial * constants[:, None, :2]


def pull_back(inputs: tuple[Array, ...], d_stress: Array, outputs: tuple[Array, ...]) -> None:
    """Fill in the derivatives by the inputs of `update`, except the constants: none is random."""
    constants, (d_constants, d_k, d_old, d_strain) = inputs[0], outputs
    _, _, by_trial, by_k = _project(*inputs)
    d_constants[:], d_old[:], d_strain[:] = 0, 0, 0
    d_k[:] = (d_stress[:, 1:3] * by_k).sum(axis=1)
    d_old[:, 1:3] = np.einsum("pi,pij->pj", d_stress[:, 1:3], by_trial)
    d_strain[:, 1:3] = d_old[:, 1:3] * constants[:, :2]


def pressure(stress: Array, p: Array, gradient: Array) -> None:
    """Fill in p = -s, and its `gradient` by the stress."""
    p[:], gradient[:] = -stress[:, 1], (0, -1, 0, 0)
