import json
import math

import numpy as np
import openturns as ot
import pytest
from scipy.stats import norm
from threadpoolctl import threadpool_info, threadpool_limits

import terrabeta as tb
import toy
from springs import SmoothSpring, Spring
from terrabeta import registry

pytestmark = pytest.mark.filterwarnings("ignore::terrabeta.TerrabetaWarning")


def within(result, truth):
    return abs(result.pf - truth) < 4 * result.cov * result.pf


def test_monte_carlo_matches_the_closed_form():
    result = toy.monte_carlo(toy.model(), 3000)
    assert within(result, toy.exact_pf(0.03))
    assert result.beta == pytest.approx(-norm.ppf(result.pf))
    assert result.calls == result.new_calls == 3000
    assert result.responses["stiffness"]["mean"] == pytest.approx(toy.MEAN, rel=4 * 0.3 / 54)


def test_a_second_threshold_reuses_the_solves():
    model = toy.model()
    toy.monte_carlo(model, 40)
    again = toy.monte_carlo(model, 50, limit=0.02)
    assert (again.calls, again.new_calls) == (50, 10)


def test_a_gradient_counts_as_one_call(tmp_path):
    model = toy.model(SmoothSpring, log=tmp_path / "log")
    result = tb.reliability(model.event("settlement", above=0.04), "form")
    assert result.pf == pytest.approx(toy.exact_pf(0.04), rel=0.01)
    solves = [text for _, text in toy.logged(tmp_path / "log")[1:]]
    assert len(set(solves)) < result.calls <= 2 * len(set(solves))


@pytest.mark.parametrize("solver", [SmoothSpring, Spring])
def test_first_order_moments_are_those_of_the_tangent(solver):
    problem = tb.StripFooting(width=2, load=ot.Uniform(800, 1200))
    event = toy.model(solver, problem=problem).event("settlement", above=0.04)
    moments = tb.reliability(event, "fosm").responses["settlement"]
    cov = math.hypot(toy.COV, 400 / math.sqrt(12) / 1000)
    assert moments["mean"] == pytest.approx(0.02)
    assert moments["std"] == pytest.approx(0.02 * cov, rel=1e-3)


def test_a_solver_that_reseeds_openturns_changes_nothing():
    def quiet(E):
        return 1000 / E

    def meddling(E):
        ot.RandomGenerator.SetSeed(7)
        return 1000 / E

    def run(solver):
        event = tb.Model(toy.PROBLEM, toy.soil(), solver, executor="serial").event(above=0.05)
        return tb.reliability(event, "subset", samples_per_level=200).pf

    ot.RandomGenerator.SetSeed(3)
    expected = ot.RandomGenerator.Generate()
    ot.RandomGenerator.SetSeed(3)
    assert run(quiet) == run(meddling)
    assert ot.RandomGenerator.Generate() == expected


def test_solver_warnings_reach_the_result_and_the_script():
    with pytest.warns(tb.TerrabetaWarning, match="The ground is soft"):
        result = toy.monte_carlo(toy.model(fault="warn", below=1e9))
    assert "The ground is soft. (40 of 40 solves)" in result.warnings


@pytest.mark.parametrize("method", ["monte-carlo", "auto"])
def test_any_of_several_limit_states(method):
    model = toy.model(SmoothSpring)
    events = {
        "soft": model.event("settlement", above=toy.LOAD / toy.stiffness(-2)),
        "stiff": model.event("stiffness", above=toy.stiffness(1.8)),
    }
    options = {"samples": 3000} if method == "monte-carlo" else {}
    result = tb.reliability(events, method, **options)
    assert within(result.limit_states["soft"], norm.sf(2))
    assert within(result.limit_states["stiff"], norm.sf(1.8))
    assert within(result, norm.sf(2) + norm.sf(1.8))
    assert "Alone: soft" in repr(result)


def test_an_approximation_that_misses_a_limit_state_is_held_to_the_bounds():
    model = toy.model(SmoothSpring)
    events = {
        "soft": model.event("settlement", above=toy.LOAD / toy.stiffness(-2)),
        "stiff": model.event("stiffness", above=toy.stiffness(2)),
    }
    result = tb.reliability(events, "form")
    assert 0.99 * norm.sf(2) < result.pf < 2.02 * norm.sf(2)


def plain_event(function, operator=ot.Less, threshold=0.0):
    inputs = ot.Normal([5, 2], [1, 1], ot.CorrelationMatrix([[1, 0.5], [0.5, 1]]))
    vector = ot.CompositeRandomVector(function, ot.RandomVector(inputs))
    return ot.ThresholdEvent(vector, operator(), threshold)


@pytest.mark.parametrize(
    "function",
    [ot.SymbolicFunction(["r", "s"], ["r - s"]), ot.PythonFunction(2, 1, lambda x: [x[0] - x[1]])],
)
def test_plain_openturns_event_with_dependent_inputs(function):
    assert tb.reliability(plain_event(function), "form").beta == pytest.approx(3, abs=0.01)
    assert within(tb.reliability(plain_event(function)), norm.sf(3))
    moments = next(iter(tb.reliability(plain_event(function), "fosm").responses.values()))
    assert (moments["mean"], moments["std"]) == pytest.approx((3, 1))


def test_plain_event_honours_equality():
    step = ot.SymbolicFunction(["r", "s"], ["r > 5"])
    closed = tb.reliability(plain_event(step, ot.LessOrEqual), "monte-carlo", samples=1000)
    assert within(closed, 0.5)
    assert tb.reliability(plain_event(step), "monte-carlo", samples=1000).pf == 0


def test_nan_is_never_safe():
    function = ot.PythonFunction(2, 1, lambda x: [math.nan if x[0] < 4 else 1.0])
    with pytest.raises(tb.AnalysisError, match="NaN"):
        tb.reliability(plain_event(function), "subset")


@pytest.mark.parametrize(
    ("event", "options", "words"),
    [
        (3, {}, "event"),
        ({}, {}, "event"),
        (None, {"method": "subst"}, "Did you mean 'subset'"),
        (None, {"method": "monte-carlo", "sample": 3}, "method.sample"),
        (None, {"seed": -1}, "seed"),
    ],
)
def test_bad_arguments(event, options, words):
    event = toy.model().event("settlement", above=1) if event is None else event
    with pytest.raises(tb.InputError, match=words):
        tb.reliability(event, **options)


def test_result_survives_its_file(tmp_path):
    result = toy.monte_carlo(toy.model(), limit=10)
    result.write(tmp_path / "result.json")
    table = json.loads((tmp_path / "result.json").read_text())
    assert (table["format"], table["pf"], table["beta"], table["seed"]) == (2, 0, None, 1)
    assert table["versions"]["openturns"] == ot.__version__
    assert table["inputs"]["problem"]["footings"][0]["load"] == toy.LOAD
    assert tb.Result.read(tmp_path) == result
    assert np.isposinf(result.beta)
    (tmp_path / "result.json").write_text(json.dumps(table | {"format": 99}))
    with pytest.raises(tb.InputError, match="Upgrade"):
        tb.Result.read(tmp_path)


def test_names_stay_text_in_a_notebook():
    model = toy.model()
    events = {"<b>": model.event("settlement", above=1), "x": model.event("stiffness", below=1)}
    html = tb.reliability(events, "monte-carlo", samples=10)._repr_html_()
    assert "&lt;b&gt;" in html
    assert "<b>" not in html


def test_no_failure_reads_as_a_bound_and_never_as_zero():
    with pytest.warns(tb.TerrabetaWarning):
        text = repr(toy.monte_carlo(toy.model(), limit=10))
    assert "below 0.0" in text
    assert "inf" not in text


@pytest.mark.parametrize("method", ["ak-mcs", "auto", "sorm"])
def test_methods_round_alike_on_any_number_of_cores(method, monkeypatch):
    class Seen(Exception):
        pass

    def run(self, limit_state):
        raise Seen({pool["num_threads"] for pool in threadpool_info()})

    monkeypatch.setattr(registry.load("methods", method), "run", run)
    with threadpool_limits(2), pytest.raises(Seen, match=r"^\{1\}$"):
        tb.reliability(toy.model().event("settlement", above=0.03), method)
