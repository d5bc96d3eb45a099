"""The stress return of one convex step of Mohr-Coulomb plasticity, and its derivatives.

With principal stresses s1 >= s2 >= s3, tension positive, a step keeps

    (s1 - s3) + t (s1 + s3) <= k    and    s1 <= cap

with associated flow. For t = sin(psi) and k = 2 c cos(phi) + 2 p (sin(phi) - sin(psi)), where
p = -(s1 + s3) / 2, that is the Mohr-Coulomb surface with dilation psi. The cap is the tension
cut-off, and at most the apex c cot(phi). Stresses are (xx, yy, xy, zz), strains (xx, yy,
engineering xy), and in axial symmetry also zz, which is then the hoop direction.

`constants` has a row for each point: the bulk modulus K, the shear modulus G, t and the cap.
"""

import numpy as np

from terrabeta.plugin import Array
from terrabeta_adapters.numerics.jit import vectorised_kernel

# Principal values in the order: larger in the plane, smaller in the plane, out of the plane.
Triple = tuple[float, float, float]
_ZERO, _ONE = (0.0, 0.0, 0.0), (1.0, 1.0, 1.0)


@vectorised_kernel
def _dot(a: Triple, b: Triple) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@vectorised_kernel
def _add(a: Triple, factor: float, b: Triple) -> Triple:
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]


@vectorised_kernel
def _hooke(K: float, G: float, e: Triple) -> Triple:
    return _add(_add(_ZERO, 2 * G, e), (K - 2 * G / 3) * _dot(e, _ONE), _ONE)


@vectorised_kernel
def _principal(xx: float, yy: float, xy: float, zz: float) -> tuple[Triple, float, float]:
    """The principal values, and the cosine and sine of twice the angle to the first."""
    centre, half = (xx + yy) / 2, (xx - yy) / 2
    radius = np.sqrt(half * half + xy * xy)
    cos, sin = (half / radius, xy / radius) if radius > 0 else (1.0, 0.0)
    return (centre + radius, centre - radius, zz), cos, sin


@vectorised_kernel
def _axes(x: Triple) -> tuple[Triple, Triple, Triple]:
    """Unit vectors that pick out the largest, middle and smallest principal value."""
    a, b, z = (1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0)
    if x[2] > x[0]:
        return z, a, b
    return (a, b, z) if x[2] < x[1] else (a, z, b)


@vectorised_kernel
def _to_pyramid(
    x: Triple, K: float, G: float, t: float, k: float
) -> tuple[Triple, float, Triple, Triple, Triple]:
    """Return the trial stress x to a face or an edge of the yield surface.

    Gives the stress, the plastic multiplier, the normal n, v = dn/dt, and the axis w across the
    edge (0 on a face). An edge acts as a face once its two stresses are replaced by their mean.
    """
    first, second, third = _axes(x)
    v = _add(first, 1.0, third)
    n = _add(_add(first, -1.0, third), t, v)
    excess = _dot(n, x) - k
    if not excess > 0:
        return x, 0.0, n, v, _ZERO
    upper, lower = _add(first, -1.0, second), _add(second, -1.0, third)
    to_upper, to_lower = _dot(upper, x) * (1 - t), _dot(lower, x) * (1 + t)
    w = _ZERO
    # The return is to an edge if returning to the face would reorder the principal stresses.
    if excess * 2 * G * (1 - t * t) > min(to_upper, to_lower) * _dot(n, _hooke(K, G, n)):
        w = upper if to_upper < to_lower else lower
        x, n = _add(x, -_dot(w, x) / 2, w), _add(n, -_dot(w, n) / 2, w)
        v = _add(v, -_dot(w, v) / 2, w)
    r = _hooke(K, G, n)
    multiplier = (_dot(n, x) - k) / _dot(n, r)
    return _add(x, -multiplier, r), multiplier, n, v, w


@vectorised_kernel
def _to_cut_off(
    x: Triple, K: float, G: float, t: float, k: float, cap: float
) -> tuple[Triple, Triple, Triple]:
    """Return a trial stress whose largest principal value ends at the cap.

    The other two then lie between the cap and the `low` value at which the soil shears, so this is
    a projection onto a square. Gives the stress, and which values are free and which are low.
    """
    first, second, third = _axes(x)
    low, lame = min(((1 + t) * cap - k) / (1 - t), cap), K - 2 * G / 3
    relief, nu = lame / (lame + 2 * G) * (_dot(first, x) - cap), lame / (2 * lame + 2 * G)
    y2, y3 = _dot(second, x) - relief, _dot(third, x) - relief
    s2, s3 = y2, y3
    if y2 > cap:
        s2, s3 = cap, min(max(y3 - nu * (y2 - cap), low), cap)
    elif y3 < low:
        s2, s3 = min(max(y2 + nu * (low - y3), low), cap), low
    s, free, lows = _add(_ZERO, cap, first), _ZERO, _ZERO
    for value, trial, axis in ((s2, y2, second), (s3, y3 - nu * max(y2 - cap, 0.0), third)):
        s = _add(s, value, axis)
        if low < value < cap:
            free = _add(free, 1.0, axis)
        elif value == low and trial < cap:
            lows = _add(lows, 1.0, axis)
    return s, free, lows


@vectorised_kernel
def _coupling(K: float, G: float, free: Triple) -> float:
    """How much a free principal stress follows each of those that are held."""
    lame = K - 2 * G / 3
    return lame / (2 * G + (3 - _dot(free, _ONE)) * lame)


@vectorised_kernel
def _normal_strains(strain: Array, p: int) -> Triple:
    return strain[p, 0], strain[p, 1], strain[p, 3] if strain.shape[1] == 4 else 0.0


@vectorised_kernel
def _trial(old: Array, strain: Array, p: int, K: float, G: float) -> tuple[float, ...]:
    xx, yy, zz = _hooke(K, G, _normal_strains(strain, p))
    return old[p, 0] + xx, old[p, 1] + yy, old[p, 2] + G * strain[p, 2], old[p, 3] + zz


@vectorised_kernel
def _rotation_factor(s: Triple, x: Triple, w: Triple) -> float:
    """The shear stiffness against a rotation of the principal axes, over the elastic one."""
    if w[0] * w[1] != 0:
        return 0.0
    return min(max((s[0] - s[1]) / (x[0] - x[1]), 0.0), 1.0) if x[0] > x[1] else 1.0


@vectorised_kernel
def update(inputs: tuple[Array, ...], outputs: tuple[Array, ...]) -> None:
    """Fill in the stress after a strain increment, its derivatives and the multipliers."""
    constants, k, old, strain = inputs
    stress, tangent, by_k, multiplier, opening = outputs
    has_hoop = strain.shape[1] == 4
    for p in range(len(k)):
        K, G, t, cap = constants[p, 0], constants[p, 1], constants[p, 2], constants[p, 3]
        xx, yy, xy, zz = _trial(old, strain, p, K, G)
        x, cos, sin = _principal(xx, yy, xy, zz)
        s, multiplier[p], n, _, w = _to_pyramid(x, K, G, t, k[p])
        cracks, opening[p] = max(s[0], s[1], s[2]) > cap, 0.0
        # The tangent in the modes: in-plane mean, difference of the principal values, rotation.
        mean, mixed, difference, rotation = K + G / 3, 0.0, G, G
        # That of zz with itself, with the mean and with the difference.
        hoop, hoop_mean, hoop_difference = K + 4 * G / 3, K - 2 * G / 3, 0.0
        if cracks:
            s, f, lows = _to_cut_off(x, K, G, t, k[p], cap)
            plastic = _hooke(1 / (9 * K), 1 / (4 * G), _add(x, -1.0, s))  # The inverse of the law.
            multiplier[p] = max(-_dot(lows, plastic) / (1 - t), 0.0)
            opening[p], w = _dot(plastic, _ONE) - 2 * t * multiplier[p], _ZERO
            # The free stresses have the tangent 2 G (I + rho 1 1'), and the others none.
            rho, fm, fd = _coupling(K, G, f), (f[0] + f[1]) / 2, (f[0] - f[1]) / 2
            mean, difference = G * (fm + 2 * rho * fm * fm), G * (fm + 2 * rho * fd * fd)
            mixed, hoop = G * (fd + 2 * rho * fm * fd), 2 * G * (1 + rho) * f[2]
            hoop_mean, hoop_difference = 2 * G * rho * f[2] * fm, 2 * G * rho * f[2] * fd
            along_k = _add(_ZERO, -1 / (1 - t), _add(lows, rho * _dot(lows, _ONE), f))
        elif multiplier[p] > 0:
            r = _hooke(K, G, n)  # The direction of return; the tangent loses h r r'.
            h = 1 / _dot(n, r)
            rm, rd, wm, wd = (r[0] + r[1]) / 2, (r[0] - r[1]) / 2, w[0] + w[1], w[0] - w[1]
            mean -= h * rm * rm + G * wm * wm / 4
            mixed -= h * rm * rd + G * wm * wd / 4
            difference -= h * rd * rd + G * wd * wd / 4
            hoop -= h * r[2] * r[2] + G * w[2] * w[2]
            hoop_mean -= h * rm * r[2] + G * wm * w[2] / 2
            hoop_difference -= h * rd * r[2] + G * wd * w[2] / 2
            along_k = _add(_ZERO, h, r)
        else:
            along_k = _ZERO
        if cracks or multiplier[p] > 0:
            centre, radius = (s[0] + s[1]) / 2, (s[0] - s[1]) / 2
            xx, yy, xy, zz = centre + radius * cos, centre - radius * cos, radius * sin, s[2]
            rotation *= _rotation_factor(s, x, w)
        else:
            cos, sin = 1.0, 0.0  # The same bits at any stress, so that the factors are reused.
        centre, radius = (along_k[0] + along_k[1]) / 2, (along_k[0] - along_k[1]) / 2
        by_k[p, 0], by_k[p, 1] = centre + radius * cos, centre - radius * cos
        by_k[p, 2] = radius * sin
        stress[p, 0], stress[p, 1], stress[p, 2], stress[p, 3] = xx, yy, xy, zz
        along = difference * cos * cos + rotation * sin * sin
        skew = (difference - rotation) * cos * sin
        tangent[p, 0, 0] = mean + 2 * mixed * cos + along
        tangent[p, 1, 1] = mean - 2 * mixed * cos + along
        tangent[p, 2, 2] = difference + rotation - along
        tangent[p, 0, 1] = tangent[p, 1, 0] = mean - along
        tangent[p, 0, 2] = tangent[p, 2, 0] = mixed * sin + skew
        tangent[p, 1, 2] = tangent[p, 2, 1] = mixed * sin - skew
        if has_hoop:
            tangent[p, 0, 3] = tangent[p, 3, 0] = hoop_mean + hoop_difference * cos
            tangent[p, 1, 3] = tangent[p, 3, 1] = hoop_mean - hoop_difference * cos
            tangent[p, 2, 3] = tangent[p, 3, 2] = hoop_difference * sin
            tangent[p, 3, 3], by_k[p, 3] = hoop, along_k[2]


@vectorised_kernel
def pull_back(inputs: tuple[Array, ...], d_stress: Array, outputs: tuple[Array, ...]) -> None:
    """Fill in a response's derivatives by the inputs of `update`, from those by its stress."""
    constants, k, old, strain = inputs
    d_constants, d_k, d_old, d_strain = outputs
    for p in range(len(k)):
        K, G, t, cap = constants[p, 0], constants[p, 1], constants[p, 2], constants[p, 3]
        xx, yy, xy, zz = _trial(old, strain, p, K, G)
        x, cos, sin = _principal(xx, yy, xy, zz)
        s, multiplier, n, v, w = _to_pyramid(x, K, G, t, k[p])
        free = lows = _ZERO
        cracks = max(s[0], s[1], s[2]) > cap
        if cracks:
            (s, free, lows), w = _to_cut_off(x, K, G, t, k[p], cap), _ZERO
        xx, yy, xy, zz = d_stress[p, 0], d_stress[p, 1], d_stress[p, 2], d_stress[p, 3]
        d_K = d_G = d_t = d_cap = d_k[p] = 0.0
        if cracks or multiplier > 0:
            radial = (xx - yy) * cos + xy * sin
            turning = (xy * cos - (xx - yy) * sin) * _rotation_factor(s, x, w)
            d_s = ((xx + yy + radial) / 2, (xx + yy - radial) / 2, zz)
            if cracks:
                # A free stress is its trial value, plus rho times the change of each held one.
                rho, held, d_free = _coupling(K, G, free), _add(_ONE, -1.0, free), _dot(free, d_s)
                d_x = _add(
                    (free[0] * d_s[0], free[1] * d_s[1], free[2] * d_s[2]), -rho * d_free, held
                )
                d_held = _add(d_s, -1.0, d_x)
                d_k[p] = -_dot(lows, d_held) / (1 - t)
                d_cap = _dot(_ONE, d_held) - 2 * t * d_k[p]
                d_t = -d_k[p] * (2 * cap - k[p]) / (1 - t)
                divisor = 2 * G + _dot(held, _ONE) * (K - 2 * G / 3)
                d_rho = 2 * d_free * _dot(held, _add(s, -1.0, x)) / divisor**2
                d_K, d_G = G * d_rho, -K * d_rho
            else:
                r, d_x = _hooke(K, G, n), _add(d_s, -_dot(w, d_s) / 2, w)
                d_k[p] = _dot(d_s, r) / _dot(n, r)
                d_x = _add(d_x, -d_k[p], n)
                d_t = -d_k[p] * _dot(v, s) - multiplier * _dot(d_x, _hooke(K, G, v))
                d_G = -multiplier * _dot(d_x, _hooke(0.0, 1.0, n))
                d_K = -multiplier * _dot(d_x, _hooke(1.0, 0.0, n))
            centre, radial, zz = (d_x[0] + d_x[1]) / 2, d_x[0] - d_x[1], d_x[2]
            half = (radial * cos - turning * sin) / 2
            xx, yy, xy = centre + half, centre - half, radial * sin + turning * cos
        d_old[p, 0], d_old[p, 1], d_old[p, 2], d_old[p, 3] = xx, yy, xy, zz
        normal, e = (xx, yy, zz), _normal_strains(strain, p)
        d_strain[p, 0], d_strain[p, 1], d_hoop = _hooke(K, G, normal)
        d_strain[p, 2] = G * xy
        if strain.shape[1] == 4:
            d_strain[p, 3] = d_hoop
        d_constants[p, 0] = d_K + _dot(normal, _hooke(1.0, 0.0, e))
        d_constants[p, 1] = d_G + _dot(normal, _hooke(0.0, 1.0, e)) + xy * strain[p, 2]
        d_constants[p, 2], d_constants[p, 3] = d_t, d_cap


@vectorised_kernel
def pressure(stress: Array, p: Array, gradient: Array) -> None:
    """Fill in p = -(s1 + s3) / 2, and its `gradient` by the stress."""
    for i in range(len(p)):
        x, cos, sin = _principal(stress[i, 0], stress[i, 1], stress[i, 2], stress[i, 3])
        first, _, third = _axes(x)
        v = _add(first, 1.0, third)
        p[i] = -_dot(v, x) / 2
        centre, half = -(v[0] + v[1]) / 4, -(v[0] - v[1]) / 4
        gradient[i, 0], gradient[i, 1] = centre + half * cos, centre - half * cos
        gradient[i, 2], gradient[i, 3] = 2 * half * sin, -v[2] / 2
