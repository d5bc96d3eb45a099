import csv
import json
from pathlib import Path

import meshio
import pytest

import terrabeta as tb
from commands import EXAMPLES, answer, python, terrabeta

VESIC = EXAMPLES / "vesic.toml"
SAMPLING = ("--set", 'method={name="monte-carlo", samples=300}')


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_run_resume_export_and_replay():
    first = answer("run", VESIC, *SAMPLING)
    assert {"pf", "beta", "cov", "interval", "calls", "new_calls", "responses"} <= set(first)
    assert first == json.loads(Path("vesic.out/result.json").read_text())
    assert Path("vesic.out/report.html").is_file()
    text = terrabeta("run", VESIC, *SAMPLING, "--set", "limit_state.below=0.9 MPa").stdout
    assert "below 900 kPa" in text
    assert "300, of which 0 new" in text
    terrabeta("export", "vesic.out")
    row = list(csv.DictReader(Path("vesic.out/samples.csv").read_text().splitlines()))[122]
    replayed = answer("solve", VESIC, "--sample", row["sample"])["responses"]
    assert replayed["bearing_capacity"] == pytest.approx(float(row["bearing_capacity"]), rel=1e-12)


def test_solve_saves_fields():
    solved = answer("solve", EXAMPLES / "papers/bearing-capacity.toml", "--out", "sol é")
    assert solved["responses"]["bearing_capacity"] == pytest.approx(602.8, rel=0.04)
    assert "velocity" in meshio.read(Path("sol é/mean.vtu")).point_data


def test_check_solves_nothing_and_writes_nothing():
    facts = answer("check", EXAMPLES / "papers/random-layers.toml")
    assert (facts["dimension"], facts["likely_calls"]) == (40, 100_000)
    assert "Likely cost" in terrabeta("check", VESIC).stdout
    assert not list(Path().iterdir())


def test_compare_puts_the_same_ground_to_each_solver():
    soil = "soil={phi=0, gamma=0, c={distribution='uniform', bounds=[10, 40]}}"
    command = ("compare", EXAMPLES / "papers/random-layers.toml", "vesic", "layered-limit-analysis")
    table = answer(*command, "--set", soil)
    exact, bound = (row["responses"]["bearing_capacity"] for row in table.values())
    ratios = [b / a for a, b in zip(exact, bound, strict=True)]
    assert len(set(exact)) == 5
    assert min(ratios) == pytest.approx(max(ratios))
    difference = table["layered-limit-analysis"]["differences"]["bearing_capacity"]["mean"]
    assert difference == pytest.approx(ratios[0] - 1)
    assert f"{difference:+.2%}" in terrabeta(*command, "--set", soil).stdout


def test_init_writes_studies_that_read_and_overwrites_none():
    terrabeta("init", "Vesic")
    assert tb.Study.read("vesic.toml").seed == 1
    assert json.loads(Path("terrabeta.schema.json").read_text())["title"] == "terrabeta study"
    assert "exists already" in terrabeta("init", "vesic", status=2).stderr
    assert "two-footings" in terrabeta("init", "tunnel", status=2).stderr


@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [
        (("run", "absent.toml"), 2, "absent.toml"),
        (("run", VESIC, "--set", "soil.gama=1"), 2, "soil.gama"),
        (("run", VESIC, "--workers", "0"), 2, "workers"),
        (("run", VESIC, "--out", VESIC), 2, "is a file"),
        (("solve", VESIC, "--sample", "3"), 2, "no stored solves"),
        (("export", "."), 2, "no stored solves"),
        (("compare", VESIC, "vesic"), 2, "two or more"),
        (("new-plugin", "../up"), 2, "letters"),
        (("new-plugin", "vesic"), 2, "installed already"),
    ],
)
def test_failures_have_a_status_and_a_message(arguments, status, words):
    done = terrabeta(*arguments, status=status)
    assert words in done.stderr
    assert not done.stdout
    assert not list(Path().iterdir())


def test_help_and_registration_import_nothing_heavy():
    script = (
        "import sys, terrabeta.cli, terrabeta.registry as r; r.installed(); print(*sys.modules)"
    )
    loaded = set(python("-c", script).stdout.split())
    assert not loaded & {"openturns", "scipy", "numba", "matplotlib", "gmsh", "dolfinx", "pint"}
