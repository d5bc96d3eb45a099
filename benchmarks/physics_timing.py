"""The cost of a solve under the defaults of physics, against the last release that had none."""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
from figures import EXAMPLES, Figure, record

import terrabeta as tb

RELEASE, SOILS = "d66d065", 9
LOWER, FINITE_ELEMENTS = {"solver.limit-analysis.bound": "lower"}, {"solver.name": "dolfinx"}
ASSOCIATED = FINITE_ELEMENTS | {"soil.psi": {"of": "phi"}}
# The release's example, its changes, and the response.
CASES = {
    "`bearing-capacity.toml`, upper bound": ("bearing-capacity", {}, "bearing_capacity"),
    "`bearing-capacity.toml`, lower bound": ("bearing-capacity", LOWER, "bearing_capacity"),
    "`embedded-footing.toml`, upper bound": ("embedded-footing", {}, "factor_of_safety"),
    "`slope.toml`, upper bound": ("slope", {}, "factor_of_safety"),
    "`slope.toml`, lower bound": ("slope", LOWER, "factor_of_safety"),
    "`settlement.toml`, DOLFINx": ("settlement", {}, "settlement"),
    "`two-footings.toml`, DOLFINx": ("two-footings", {}, "differential_settlement"),
    "`bearing-capacity.toml`, DOLFINx": ("bearing-capacity", FINITE_ELEMENTS, "bearing_capacity"),
    "`slope.toml`, DOLFINx": ("slope", ASSOCIATED, "factor_of_safety"),
}


def seconds(examples, name, changes, response):
    """The median processor time of a solve on random soils, after a first one."""
    study = tb.Study.read(Path(examples, f"{name}.toml"), changes | {"executor.name": "serial"})
    with study.model() as model:
        function, times = model.function(response), []
        for u in np.random.default_rng(0).standard_normal((1 + SOILS, model.dimension)):
            start = time.process_time()
            function(u)
            times.append(time.process_time() - start)
    return float(np.median(times[1:]))


def measured(code, examples):
    """The time of each case, by the source in one folder."""
    path = os.pathsep.join(str(code / package) for package in ("core", "plugins", "adapters"))
    environment = os.environ | {"PYTHONPATH": path, "OMP_NUM_THREADS": "1"}
    command = [sys.executable, __file__, examples]
    return json.loads(subprocess.check_output(command, env=environment))


def figures():
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", RELEASE], cwd=EXAMPLES.parent)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
        examples = Path(folder, "examples")
        old, new = (measured(code, examples) for code in (Path(folder), EXAMPLES.parent))
    for work, before, now in zip(CASES, old, new, strict=True):
        found = f"{1e3 * now:.0f} ms against {1e3 * before:.0f} ms: {now / before:.2f} times"
        yield Figure(work, found, "at most 1.5", now <= 1.5 * before)


if __name__ == "__main__" and sys.argv[1:]:
    warnings.simplefilter("ignore", tb.TerrabetaWarning)
    print(json.dumps([seconds(sys.argv[1], *case) for case in CASES.values()]))
elif __name__ == "__main__":
    record(
        "physics_timing",
        "The cost of the physics",
        f"The median processor time of a solve on {SOILS} random soils. The examples of the "
        f"release {RELEASE} are run by today's code, with its tension cut-off, lift-off and "
        "weight, and by that release, with none of them.",
        figures(),
    )
