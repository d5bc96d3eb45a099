"""The cone program that both bounds reduce to.

Stress points carry (p, s1, s2): the mean stress and the deviator, compression positive. Nodes carry
velocities u. With the strains e = B u + e0 conjugate to the stresses, the program and its dual are

    maximise  sum stress . e0            with  sum B' stress = f,   |s| <= k + m p,   |s| <= T + p
    minimise  sum (k z + T o) - f . u    with  e_p = -m z - o,      |e_s| <= z + o

where k = c cos(phi), m = sin(phi), and T is the tension cut-off. z is the plastic multiplier of
shear, and o the rate at which cracks open.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from terrabeta.plugin import Array
from terrabeta_adapters.meshing.mesh import Indices

_LEAST_TENSION = 1e-4  # Of the `scale`.


class Infeasible(Exception):
    """No stresses satisfy the program: some motion fails the ground with no help from the load."""


class Unbounded(Exception):
    """No motion satisfies the dual: the ground carries any load."""


@dataclass(frozen=True, eq=False)
class ProgramStructure:
    """The part that no realisation changes. Each of n stress points has three nodes."""

    nodes: Indices
    """(n, 3)."""
    driven: Array
    """e0 (n, 3): the strains when the load's point advances at 1 and all nodes stand still."""


@dataclass(frozen=True, eq=False)
class ProgramData:
    """The part that soil and loads set: B, k, m and T at each stress point, and f on each node."""

    strain: Array
    """B (n, 3, 6), by x and y of each node in turn. A fixed velocity has columns of zeros."""
    cohesion: Array
    friction: Array
    tension: Array
    """T, which is 0 and stands for no limit where there is no `cut_off`."""
    cut_off: NDArray[np.bool_]
    force: Array
    scale: float
    """The approximate size of the optimal value, and so of the stresses."""
    load: float = 0.0
    """In strength reduction, the value that the program's objective must have."""
    confinement: Array | float = 1.0
    """In strength reduction: at each stress point, roughly its mean stress over the `scale`."""
    props: bool = False
    """In strength reduction: whether tensile strength is added with the cohesion."""

    @property
    def relaxed_tension(self) -> Array:
        """T with some pascals more. With none, no stress at a free surface is inside its cone."""
        return self.tension + _LEAST_TENSION * self.scale * self.cut_off


@dataclass(frozen=True, eq=False)
class Optimum:
    """The solutions of the program and of its dual."""

    stress: Array
    velocity: Array
    multiplier: Array
    opening: Array
    static: float
    """The program's value, approached from below."""
    kinematic: float
    """The dual's value, approached from above. In strength reduction both are the factor."""
    reduction: float = 1.0
    """The factor on c and tan(phi)."""
    advance: float = 1.0
    """The factor on e0."""

    @property
    def shear_rate(self) -> Array:
        """|e_s| at each stress point."""
        return self.multiplier + self.opening


def reduced(friction: Array, t: float) -> tuple[Array, Array]:
    """The factor on both k and m when c and tan(phi) are multiplied by t, and its derivative."""
    cosine_squared = 1 - friction**2
    inverse = 1 / np.sqrt(cosine_squared + (t * friction) ** 2)
    return t * inverse, cosine_squared * inverse**3
