"""Ahmed and Soubra (2012): the settlement of a footing on soil of random stiffness."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise
from statistics import NormalDist
from typing import Any

from cells import AGAINST, MISSING, Row, against, agrees, calls, probability, small, table, verdict
from rows import Job, Rows, solves_folder

import terrabeta as tb

_WIDTH, _LIMIT, _UNIFORM_PF = 2.0, 0.04, 2.41e-2
_SPREAD = math.sqrt(math.log1p(0.15**2))
RATIO = math.exp(_SPREAD * (_SPREAD / 2 - NormalDist().inv_cdf(_UNIFORM_PF)))
"""The limit over the mean soil's settlement. Uniform soil settles in proportion to 1 / E."""
_AUTO = {"name": "auto", "target_cov": 0.1}
_LAYERED = 1e6
_THEIR_COV = 0.51
_INTERFACE = {"normal_stiffness": 1e6, "shear_stiffness": 1e6, "c": 20, "phi": 30, "psi": 20}
_VERTICAL = (0.5, 1.0, 1.5)
_TABLE_3 = {
    2.5: (1.80e-6, None, None),
    4: (1.79e-4, None, None),
    5: (3.41e-4, 1.65e-4, 1.35e-4),
    10: (2.15e-4, 24.00e-4, 1.60e-3),
    15: (1.55e-4, 7.95e-4, 5.40e-3),
    20: (1.15e-4, 4.23e-4, 3.80e-3),
    25: (8.55e-5, 2.75e-4, 2.10e-3),
    30: (6.65e-5, 1.85e-4, 1.20e-3),
    40: (5.15e-5, 1.19e-4, 8.20e-4),
    50: (4.90e-5, 9.88e-5, 7.40e-4),
    5000: (3.20e-5, 5.85e-5, 3.65e-4),
    _LAYERED: (2.45e-5, 4.75e-5, 2.45e-4),
}
_DAMAGE = {"minor": 0.03, "medium": 0.04, "major": 0.05}
_PRESSURES = {0.3: (400, 500, 600, 700), 0.25: (500, 600), 0.35: (500, 600)}
_TEXT = """
## Settlement on random stiffness

A. Ahmed and A.-H. Soubra (2012), *Probabilistic analysis of strip footings resting on a spatially
random soil using subset simulation approach*, Georisk 6(3).
Example: [ahmed_soubra_2012.py](../examples/papers/ahmed_soubra_2012.py).

A footing 2 m wide presses with 500 kPa on Mohr-Coulomb soil. E is a lognormal, exponential field
(60 MPa, CoV 15%). Lengths are in footing widths, as in the paper. The solver is `dolfinx`, and the
method is `auto` where no other is named.

**We do not reproduce this paper's probabilities.** Its 2.41e-2 for uniform soil at a limit of
40 mm implies that the mean soil settles {implied:.1f} mm. Ours settles {own} mm, and one percent of
settlement changes the reference case's probability by about half.

- Assumed: ground 15 m by 6 m, a unit weight of 18 kN/m³ and K0 = 0.5. The paper gives the depth
  alone. The footing is rigid and rough, with no interface unless a row says so.
- **The limit is calibrated**, except in the rows marked "40 mm": it is {ratio:.4f} times our mean
  soil's settlement, which gives uniform soil the paper's 2.41e-2. That one number is all that is
  taken from the paper's results.
- The paper states a CoV of 51% for its subset simulation of the reference case. We take that for
  all of its subset simulations, so "Agree" is a weak test here.
- The expansions have the paper's numbers of terms. They lose up to 14% of the variance at the
  shortest lengths, which can make failure seem less likely in both.
- As the paper words its Markov chain, a step is accepted only if the density does not fall. Such a
  chain does not keep its target distribution. We cannot tell whether this explains the differences.

### The reference case

The lengths are 5 and 0.5, with 100 Karhunen-Loève terms. The paper's 3.8e-4 is from 20,000 Monte
Carlo samples (CoV 40%), and its 3.78e-4 from 800 solves of subset simulation.

{reference}

### Isotropic lengths

The paper's curve stands only in its Figure 5. Its text says that the probability rises with the
length, ever more slowly, to that of uniform soil. The last row tests the calibration.

{isotropic}

### Table 3: the horizontal length

Each cell is published / computed.

{table_3}

{trend}

### The CoV of E

The paper's curves stand only in its Figure 10. Its text says that going from 10% to 15% raises both
probabilities more than tenfold.

{covs}

### Fragility curves

The paper's curves stand only in its Figure 11, from which its text reads one point: 1e-3 for medium
damage at 500 kPa and nu = 0.3. That is its reference case, for which it gives 3.8e-4 elsewhere. The
levels are its 30, 40 and 50 mm, all scaled as the calibrated limit is.

{fragility}
"""


@dataclass(frozen=True, kw_only=True)
class _Fragility(Job):
    """All levels of damage at one pressure."""

    pressure: float = 500

    def compute(self, workers: int | None) -> dict[str, Any]:
        with tb.Study(self.tables()).model() as model:
            scale = self.ratio * model.solve().responses["settlement"] / _LIMIT
        levels = {name: scale * level for name, level in _DAMAGE.items()}
        found = tb.fragility(self.study(workers), [self.pressure], levels, out=solves_folder())
        curves = {name: result.to_dict() for name, (result,) in found.curves.items()}
        return curves["medium"] | {"levels": levels, "curves": curves, "calls": found.calls}


def section(rows: Rows) -> str:
    calibrated = rows(_job(5, 0.5))
    return _TEXT.format(
        implied=1000 * _LIMIT / RATIO,
        own=f"{1000 * calibrated['at_mean']['settlement']:.1f}" if calibrated else MISSING,
        ratio=RATIO,
        reference=_reference(rows),
        isotropic=_isotropic(rows),
        covs=_covs(rows),
        fragility=_fragility(rows),
        **_table_3(rows),
    )


def _job(across: float, down: float, method: dict = _AUTO, cov: float = 0.15) -> Job:
    changes = {
        "soil.E.cov": cov,
        "soil.E.field.length": [_WIDTH * across, _WIDTH * down],
        "soil.E.field.terms": 500 if across < 1.5 else 100,
    }
    return Job("settlement", method, changes, round(RATIO, 5))


def _reference(rows: Rows) -> str:
    stated = {"limit_state": {"response": "settlement", "above": _LIMIT}}
    joint = stated | {"problem.footings.0.interface": _INTERFACE}
    subset = {"name": "subset", "samples_per_level": 200}
    cases = [
        ("40 mm", Job("settlement", _AUTO, stated), 3.8e-4, 0.4),
        ("40 mm, with the paper's interface", Job("settlement", _AUTO, joint), 3.8e-4, 0.4),
        ("Calibrated", _job(5, 0.5), 3.8e-4, 0.4),
        ("Calibrated, `subset` with 200 a level", _job(5, 0.5, subset), 3.78e-4, _THEIR_COV),
    ]
    lines = [[name, small(pf, 3), *against(rows(job), pf, cov)] for name, job, pf, cov in cases]
    return table(["Limit", "Published", *AGAINST], lines)


def _isotropic(rows: Rows) -> str:
    lines = []
    for length in (0.5, 1.5, 5, 15, 50):
        row = rows(_job(length, length))
        lost = f"{1 - row['model']['fields']['E']['variance_kept']:.1%}" if row else ""
        lines.append([length, "", probability(row), calls(row), lost])
    uniform = {"soil.E": {"distribution": "lognormal", "mean": 60e3, "cov": 0.15}}
    row = rows(Job("settlement", _AUTO, uniform, round(RATIO, 5)))
    lines.append(["uniform", "0.0241", probability(row, 3), calls(row)])
    return table(["Length", "Published", "Computed", "Solves", "Variance lost"], lines)


def _table_3(rows: Rows) -> dict[str, str]:
    lines, columns, matches = [], {down: [] for down in _VERTICAL}, []
    for across, published in _TABLE_3.items():
        lines.append(["one-dimensional" if across == _LAYERED else across])
        for down, pf in zip(_VERTICAL, published, strict=True):
            row = pf and rows(_job(across, down))
            lines[-1].append(f"{small(pf, 3)} / {probability(row)}" if pf else "")
            if pf:
                columns[down].append(row)
                matches.append(row and agrees(row, pf, _THEIR_COV))
    trend = "The paper's columns peak where the horizontal length is ten times the vertical. "
    if None in matches:
        trend += "Ours are not complete."
    else:
        falls = sum(_falls(column) for column in columns.values())
        trend += f"In {falls} of our three" if falls else "In none of ours"
        trend += " does a value lie clear below an earlier one, given both intervals. "
        trend += f"{sum(matches)} of the {len(matches)} cells agree."
    headings = ["Horizontal length", *(f"Vertical {down:g}" for down in _VERTICAL)]
    return {"table_3": table(headings, lines), "trend": trend}


def _falls(column: Iterable[dict[str, Any]]) -> bool:
    intervals = [row["interval"] for row in column]
    return any(b[1] < a[0] for i, a in enumerate(intervals) for b in intervals[i:])


def _covs(rows: Rows) -> str:
    lines, covs = [], (0.1, 0.15, 0.2)
    for lengths in ((5, 0.5), (5, 5)):
        found: list[Row] = [rows(_job(*lengths, cov=cov)) for cov in covs]
        low, high = next(pairwise(found))
        rises = verdict(high["interval"][0] > 10 * low["interval"][1]) if low and high else ""
        lines.append(["{}, {}".format(*lengths), *map(probability, found), rises])
    return table(["Lengths", *(f"CoV {cov:.0%}" for cov in covs), "Over tenfold"], lines)


def _fragility(rows: Rows) -> str:
    lines = []
    for nu, pressures in _PRESSURES.items():
        for pressure in pressures:
            changes, ratio = {"soil.nu": nu}, round(RATIO, 5)
            row = rows(_Fragility("settlement", _AUTO, changes, ratio, pressure=pressure))
            curves = [probability(row and row["curves"][name]) for name in _DAMAGE]
            lines.append([nu, pressure, *curves, calls(row)])
    return table(["nu", "Pressure, kPa", *map(str.title, _DAMAGE), "Solves"], lines)
