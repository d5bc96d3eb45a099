"""Kawa and Lydzba: the bearing capacity of clay in random layers."""

import math
from collections.abc import Iterator

import numpy as np
from cells import MISSING, Row, Z, moments, table, verdict
from rows import Job, Rows

from terrabeta_adapters.closed_form.layered import mechanism

_SAMPLES = 100_000
_PUBLISHED = {
    # Cohesion and thickness: the mean and deviation of P and of h, and the load at 5%.
    ((10, 20), 0): ("76.1", "0", "0.645", "0", "76.10"),
    ((10, 20), 0.01): ("76.5", "1.59", "0.660", "0.082", "73.90"),
    ((10, 20), 0.05): ("77.0", "3.72", "0.680", "0.139", "70.84"),
    ((10, 20), 0.5): ("75.3", "12.36", "0.735", "0.222", "58.91"),
    ((10, 20), math.inf): ("82.11", "15.76", "0.707", "0", "57.47"),
    ((10, 40), 0): ("117.4", "0", "0.592", "0", "117.4"),
    ((10, 40), 0.01): ("118.2", "4.83", "0.613", "0.110", "110.3"),
    ((10, 40), 0.05): ("118.6", "11.25", "0.641", "0.190", "100.2"),
    ((10, 40), 0.5): ("121.7", "36.27", "0.827", "0.343", "64.46"),
    ((10, 40), math.inf): ("136.8", "47.41", "0.707", "0", "62.92"),
}
_CASE = ("Cohesion, kPa", "Layer, m")
_MOMENTS = (*_CASE, "Mean P, kN/m", "Deviation of P", "Mean h, m", "Deviation of h")
_TEXT = """
## Clay in random layers

M. Kawa and D. Łydżba, *Evaluation of bearing capacity of strip footing using random layers
concept*. Example: [kawa_lydzba.py](../examples/papers/kawa_lydzba.py).

A footing 1 m wide stands on weightless clay 2 m deep, whose layers have independent, uniform
cohesions. P is the collapse load and h the mechanism's depth. Each row has 100,000 realisations,
as in the paper, solved by `layered-limit-analysis`.

- Assumed: the mechanism is tried at every 0.01 m of depth. The paper does not say into how many
  computational layers it divides each random one.
- Its equation 5 lacks a factor h on the square root, which its equations 8 and 9 need. We add it.
- Its digits seem cut off and not rounded: its equation 9 gives 117.47 where it prints 117.4.
  "Agree" allows for that.

### Table 1: layers of finite thickness

Each cell is published / computed, in bold where the two are over 2% apart.

{finite}

The published mean of 75.3 is probably a misprint. The paper's text says that the mean rises with
the thickness, and the other four values of that case match.

### Table 2: the two limits

The paper's values are closed forms. For no thickness we minimise the solver's formula over h, with
the mean cohesion above the sliding plane and the least on it. Infinite thickness is sampled.

{limits}

### Table 3: the load that fails with a probability of 0.05

{loads}
"""


def section(rows: Rows) -> str:
    found = {case: rows(_job(*case)) for case in _PUBLISHED if case[1]}
    finite, limits, loads = [], [], []
    for case, published in _PUBLISHED.items():
        (low, high), thickness = case
        label = [f"{low} to {high}", f"{thickness:g}".replace("inf", "infinite")]
        if thickness:
            computed, load = list(_moments(found[case])), _load(found[case], published[4])
        else:
            force, depth = _vanishing_layers(low, high)
            computed = [f"{force:.2f}", "0", f"{depth:.3f}", "0"]
            load = [f"{force:.2f}", *_against(force, 0, published[4])]
        pairs = [_pair(a, b) for a, b in zip(published, computed, strict=False)]
        (finite if 0 < thickness < math.inf else limits).append(label + pairs)
        loads.append([*label, published[4], *load])
    return _TEXT.format(
        finite=table(_MOMENTS, finite),
        limits=table(_MOMENTS, limits),
        loads=table([*_CASE, "Published, kN/m", "Computed", "Ratio", "Agree"], loads),
    )


def _job(bounds: tuple[int, int], thickness: float) -> Job:
    c = {"distribution": "uniform", "bounds": bounds}
    if thickness < math.inf:
        c["field"] = {"method": "layers", "thickness": thickness}
    method = {"name": "monte-carlo", "samples": _SAMPLES, "target_pf": 0.05}
    limit = {"response": "bearing_capacity", "below": 2.5 * sum(bounds)}
    return Job("papers/random-layers", method, {"soil.c": c, "limit_state": limit})


def _vanishing_layers(low: float, high: float) -> tuple[float, float]:
    depths = np.linspace(0.1, 2, 19_001)
    forces = mechanism(np.array((low + high) / 2), np.array(float(low)), depths, 1.0)[0]
    return forces.min(), depths[forces.argmin()]


def _moments(row: Row) -> Iterator[str]:
    for response, digits in (("bearing_capacity", 2), ("mechanism_depth", 3)):
        if row is None:
            yield from (MISSING, MISSING)
            continue
        mean, std, error = moments(row, response)
        yield f"{mean:.{digits}f} ± {Z * error:.{digits}f}"
        yield f"{std:.{digits}f}"


def _load(row: Row, published: str) -> list[str]:
    if row is None:
        return [MISSING]
    found = row["details"]["at_target"]
    value, (low, high) = found["value"], sorted(found["interval"])
    # The paper's sample is as large as ours.
    room = (high - low) / math.sqrt(2)
    return [f"{value:.2f} ({low:.2f} to {high:.2f})", *_against(value, room, published)]


def _against(value: float, room: float, published: str) -> list[str]:
    printed = float(published)
    last_digit = 10 ** -len(published.rstrip("0").partition(".")[2])
    return [f"{value / printed:.4f}", verdict(-room <= value - printed <= room + last_digit)]


def _pair(published: str, computed: str) -> str:
    text = f"{published} / {computed}"
    if computed == MISSING:
        return text
    close = math.isclose(float(published), float(computed.split()[0]), rel_tol=0.02)
    return text if close else f"**{text}**"
