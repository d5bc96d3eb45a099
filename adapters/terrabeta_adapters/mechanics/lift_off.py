"""When a base on elastic soil lifts off."""

import numpy as np

from terrabeta.plugin import Array, Section, actions_of


def eccentricities(section: Section, loads: Array) -> Array:
    """How far each resultant lies from the middle of its base, in widths; 0 where it is bonded."""
    actions = actions_of(section, loads)
    moment = abs(actions.moment + actions.permanent_moment)
    vertical = np.maximum(actions.vertical + actions.weight, 1e-100)
    return np.asarray(moment / vertical * [(not b.bonded) / b.width for b in section.bodies])


def lifts_off(section: Section, loads: Array) -> bool:
    """Whether any resultant has left the middle third."""
    return bool((eccentricities(section, loads) > 1 / 6 + 1e-12).any())
