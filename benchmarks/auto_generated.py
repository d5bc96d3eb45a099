"""`auto` on random limit states whose probability is known.

`python auto_generated.py FILE` appends each case's outcome to FILE, and resumes from it.
"""

import json
import sys
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from figures import Figure, record

from terrabeta_plugins.methods.auto import Auto

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
from generated_cases import Generated
from limit_states import run

SEEDS = range(100_000, 100_500)  # The method was tuned on seeds below 1,000.
FAR_OFF = 0.3
MOST_CALLS = 100_000  # A run that needs more counts as not converged.


def outcome(limit_state) -> dict:
    result = run(Auto(max_calls=MOST_CALLS), limit_state)
    return {
        "seed": limit_state.seed,
        "ratio": result.pf / limit_state.exact,
        "covered": bool(result.interval and result.covers(limit_state.exact)),
        "converged": bool(result.converged),
        "warned": bool(result.warnings),
        "adjoint": limit_state.differentiable,
        "calls": result.calls,
        "route": result.details["route"],
    }


def generated(log: Path | None) -> Iterator[Figure]:
    lines = log.read_text(encoding="utf-8").splitlines() if log and log.exists() else []
    rows = [json.loads(line) for line in lines]
    for seed in sorted(set(SEEDS) - {row["seed"] for row in rows}):
        rows.append(outcome(Generated(seed)))
        if log:
            with log.open("a", encoding="utf-8") as file:
                print(json.dumps(rows[-1]), file=file)
    converged = [row for row in rows if row["converged"]]
    share = len(converged) / len(rows)
    yield Figure("Runs that converge", f"{share:.1%}", "at least 90%", share >= 0.9)
    share = float(np.mean([row["covered"] for row in converged]))
    yield Figure("Of those, intervals that cover", f"{share:.1%}", "at least 92%", share >= 0.92)
    share = float(np.mean([abs(row["ratio"] - 1) > FAR_OFF and not row["warned"] for row in rows]))
    yield Figure("Over 30% off with no warning", f"{share:.1%}", "under 1%", share < 0.01)
    yield Figure("Mean error", f"{np.mean([row['ratio'] for row in converged]) - 1:+.1%}")
    for adjoint, name in ((True, "with"), (False, "without")):
        calls = [row["calls"] for row in rows if row["adjoint"] == adjoint]
        yield Figure(f"Median calls {name} adjoint gradients", f"{np.median(calls):,.0f}")
    routes = Counter(row["route"] for row in rows).most_common()
    yield Figure("Routes", ", ".join(f"{count} by {route}" for route, count in routes))


if __name__ == "__main__":
    record(
        "auto_generated",
        "`auto` on generated limit states",
        f"{len(SEEDS)} cases of `tests/generated_cases.py`, none of them used in tuning: the least "
        "of 1 to 5 factors of safety with slopes from 0.07 to 0.4 and curvatures of either sign, "
        "in 2 to 200 variables, at Pf from 1e-2 to 1e-7. Half have adjoint gradients, 30% have "
        "noise and 30% are rounded. Solves are declared expensive, the noise is declared, and a "
        f"run may make {MOST_CALLS:,} calls.",
        generated(Path(sys.argv[1]) if sys.argv[1:] else None),
    )
