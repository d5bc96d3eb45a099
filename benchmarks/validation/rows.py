"""The analyses behind the page's rows. Each is kept once it is finished."""

import hashlib
import json
import sys
import tomllib
import warnings
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import terrabeta as tb
from terrabeta.files.writing import write_whole

sys.path.append(str(Path(__file__).parent.parent))
from digest import ROOT, code_digest

KEPT = Path(__file__).parent / "validation.out"


def solves_folder() -> Path:
    """Where the rows of the present code share their solves."""
    return KEPT / f"solves-{code_digest()[:16]}"


@dataclass(frozen=True)
class Job:
    """A study in examples/ with another method, and with some of its dotted keys changed."""

    example: str
    method: Mapping[str, Any]
    changes: Mapping[str, Any] = field(default_factory=dict)
    ratio: float | None = None
    """If given, the limit is this multiple of the example's response on the mean soil."""
    overall: bool = field(default=False, kw_only=True)

    def tables(self) -> dict[str, Any]:
        text = (ROOT / "examples" / f"{self.example}.toml").read_text(encoding="utf-8")
        return tomllib.loads(text) | {"title": "", "method": dict(self.method)}

    def study(self, workers: int | None) -> tb.Study:
        executor = {"name": "serial"} if workers == 1 else {"workers": workers} if workers else {}
        return tb.Study(self.tables() | {"executor": executor}).changed(self.changes)

    def key(self) -> str:
        inputs = [code_digest(), self.tables(), asdict(self)]
        digest = hashlib.sha256(json.dumps(inputs, sort_keys=True).encode()).hexdigest()
        return f"{Path(self.example).name}-{digest[:16]}"

    def compute(self, workers: int | None) -> dict[str, Any]:
        limit = self.changes.get("limit_state", self.tables()["limit_state"])
        # A store would hold every variable of up to a million cheap samples.
        store = None if self.method["name"] == "monte-carlo" else solves_folder()
        with self.study(workers).model(store) as model:
            row = {"at_mean": dict(model.solve().responses)}
            if self.ratio:
                side = "above" if "above" in limit else "below"
                limit = limit | {side: self.ratio * row["at_mean"][limit["response"]]}
            return row | self.analyse(model.event(**limit))

    def analyse(self, event: Any) -> dict[str, Any]:
        options = dict(self.method)
        name, seed = options.pop("name"), self.tables()["seed"]
        result = tb.reliability(event, name, seed=seed, overall=self.overall, **options)
        return {"limit": event.getThreshold(), **result.to_dict()}


class Rows:
    """Gives the row of a job, or None if it is not finished, and remembers what was asked for."""

    def __init__(self, folder: Path = KEPT) -> None:
        self._folder = folder
        self.done: dict[str, dict[str, Any]] = {}
        self.missing: dict[str, Job] = {}

    def __call__(self, job: Job) -> dict[str, Any] | None:
        key = job.key()
        try:
            self.done[key] = json.loads((self._folder / f"{key}.json").read_text(encoding="utf-8"))
        except (FileNotFoundError, ValueError):
            self.missing[key] = job
        return self.done.get(key)

    def compute(self, job: Job, workers: int | None) -> dict[str, Any]:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", tb.TerrabetaWarning)  # The row keeps them.
            row = job.compute(workers)
        self._folder.mkdir(exist_ok=True)
        write_whole(self._folder / f"{job.key()}.json", json.dumps(row))
        return row
