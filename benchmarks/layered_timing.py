"""Kawa and Lydzba's largest simulation, from the study file to the result."""

import statistics
import tempfile
import time

from figures import EXAMPLES, Figure, record

import terrabeta as tb


def seconds(stored):
    start = time.perf_counter()
    with tempfile.TemporaryDirectory() as folder:
        study = tb.Study.read(
            EXAMPLES / "papers/random-layers.toml", {"soil.c.field.thickness": 0.01}
        )
        result = study.run(folder if stored else None)
        assert (result.new_calls, result.model["dimension"]) == (100_000, 200)
        return time.perf_counter() - start


def figures():
    bare, stored = (statistics.median(seconds(keep) for _ in range(3)) for keep in (False, True))
    yield Figure("100,000 realisations of 200 layers", f"{bare:.2f} s", "3 s", bare <= 3)
    yield Figure("The same, with every solve stored and the report written", f"{stored:.2f} s")


record(
    "layered_timing",
    "Random layers",
    "The wall time of `Study.run` on `papers/random-layers.toml` with layers of 0.01 m, the "
    "median of three: sampling, soil, solves and statistics. Kawa and Lydzba report 22 minutes.",
    figures(),
)
