"""Griffiths and Fenton: first order against random finite elements, on elastic soil."""

import math
from collections.abc import Mapping
from statistics import NormalDist
from typing import Any

from cells import MISSING, Row, Z, moments, probability, small, table, verdict
from rows import Job, Rows

_EXAMPLE = "papers/elastic-rfem"
_FIRST_ORDER = {"name": "fosm"}
_SAMPLING = {"name": "monte-carlo", "samples": 5000}
_TREND = {"name": "monte-carlo", "samples": 2000}
_THEIR_SAMPLES = 1000
_LIMIT = 1.4
_COVS = (0.1, 0.3, 0.5, 0.75, 1.0)
_SCALES = (0.01, 0.1, 0.5, 1, 2, 5, 1000)
_BOTH = ("First order: mean", "Deviation", "Sampled: mean", "Deviation", "Mean too low by")
_TEXT = """
## First order against random finite elements

D. V. Griffiths and G. A. Fenton, *Probabilistic settlement analysis by stochastic and random finite
element methods*. Example: [griffiths_fenton.py](../examples/papers/griffiths_fenton.py).

A rigid footing carries a load of 1 on elastic soil with nu = 0.25. E is lognormal with a mean of 1
and a Markov correlation, averaged over each cell. The solver is `dolfinx`.

- Assumed: 42 by 20 four-node squares of side 0.1, under a rough footing of width 1 that cannot
  rotate. The paper's text gives only the count of 840. Uniform soil then settles {uniform}, and
  the paper says about 0.92.

### Table 1: a CoV of 0.5 and a scale of fluctuation of 1

First order agrees if it is within 1%. The paper samples 1,000 soils by local average subdivision.
We sample 5,000 in that way, and 5,000 from the exact covariance of the cells' averages.

{table_1}

The probability of settling more than 1.4 (the paper's equations 14 and 15, which fit a lognormal
to the two moments):

{tail}

The paper takes 0.93 for the normal distribution at 1.40, where it is 0.919. Its own moments give
0.081 and not 0.07.

### The trend in the CoV of E

The scale of fluctuation is 1, and each row has 2,000 samples. The paper finds that first order
falls short in both moments by a share that grows with the CoV, to about 13% at 0.5.

{covs}

### The trend in the scale of fluctuation

The CoV is 0.3. The paper finds that both means start from that of the median soil, 0.96. First
order then falls towards 0.92 while the sampled mean rises. Both deviations rise from 0 towards
about 0.28.

{scales}
"""


def section(rows: Rows) -> str:
    first = rows(Job(_EXAMPLE, _FIRST_ORDER))
    sampled = {
        name: rows(Job(_EXAMPLE, _SAMPLING, {"soil.E.field.method": name}))
        for name in ("local-average-subdivision", "local-average")
    }
    compared = _compare("`fosm`", first, 0.928, 0.197)
    tail = [["`fosm`", "0.02", _fitted(first), ""]]
    for name, row in sampled.items():
        compared += _compare(f"`monte-carlo`, `{name}`", row, 1.064, 0.228)
        tail.append([f"`monte-carlo`, `{name}`", "0.07", _fitted(row), probability(row)])
    covs = [[cov, *_both(rows, cov, 1)] for cov in _COVS]
    scales = [[scale, *_both(rows, 0.3, scale)] for scale in _SCALES]
    return _TEXT.format(
        uniform=f"{first['at_mean']['settlement']:.3f}" if first else MISSING,
        table_1=table(
            ["Method", "Settlement", "Published", "Computed", "Ratio", "Agree"], compared
        ),
        tail=table(["Method", "Published", "Computed likewise", "Counted"], tail),
        covs=table(["CoV", *_BOTH], covs),
        scales=table(["Scale", *_BOTH], scales),
    )


def _compare(method: str, row: Row, mean: float, std: float) -> list[list[Any]]:
    lines: list[list[Any]] = [[method, "mean", mean], [method, "deviation", std]]
    if row is None:
        return [[*line, MISSING] for line in lines]
    own_mean, own_std, error = moments(row, "settlement")
    errors = error, error * _deviation_error(own_std / own_mean)
    for line, value, own in zip(lines, (own_mean, own_std), errors, strict=True):
        both = Z * own * math.sqrt(1 + _SAMPLING["samples"] / _THEIR_SAMPLES)
        agrees = abs(value - line[2]) <= (both or 0.01 * line[2])
        text = f"{value:.4f}" + f" ± {Z * own:.4f}" * bool(own)
        line += [text, f"{value / line[2]:.3f}", verdict(agrees)]
    return lines


def _deviation_error(cov: float) -> float:
    """The standard error of a lognormal sample's deviation, over that of its mean."""
    w = 1 + cov**2
    kurtosis = w**4 + 2 * w**3 + 3 * w**2 - 3
    return math.sqrt(kurtosis - 1) / 2


def _fitted(row: Row) -> str:
    if row is None:
        return MISSING
    mean, std, _ = moments(row, "settlement")
    spread = math.sqrt(math.log1p((std / mean) ** 2))
    return small(NormalDist().cdf(math.log(mean / _LIMIT) / spread - spread / 2))


def _both(rows: Rows, cov: float, scale: float) -> list[str]:
    changes: Mapping[str, Any] = {"soil.E.cov": cov, "soil.E.field.scale_of_fluctuation": scale}
    first, sampled = (rows(Job(_EXAMPLE, m, changes)) for m in (_FIRST_ORDER, _TREND))
    if not (first and sampled):
        return [MISSING]
    (m1, s1, _), (m2, s2, error) = (moments(row, "settlement") for row in (first, sampled))
    means = f"{m1:.3f}", f"{m2:.3f} ± {Z * error:.3f}"
    return [means[0], f"{s1:.3f}", means[1], f"{s2:.3f}", f"{round(100 * (1 - m1 / m2), 1) + 0}%"]
