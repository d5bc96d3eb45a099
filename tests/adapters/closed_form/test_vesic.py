import numpy as np
import openturns as ot
import pytest

import terrabeta as tb
from terrabeta.plugin import Ground, Options, Setup, SoilOutline
from terrabeta.testing import check_solver
from terrabeta_adapters.closed_form.vesic import Vesic, bearing_factors


def uniform(loads=(), **values):
    values["psi"] = values["phi"]
    return Ground({name: np.array([float(v)]) for name, v in values.items()}, np.array(loads))


def test_factors_follow_their_textbook_form():
    phi = np.radians(np.arange(1.0, 51))
    n_q = np.exp(np.pi * np.tan(phi)) * np.tan(np.pi / 4 + phi / 2) ** 2
    expected = (n_q - 1) / np.tan(phi), n_q, 2 * (n_q + 1) * np.tan(phi)
    np.testing.assert_allclose(bearing_factors(np.degrees(phi)), expected, rtol=1e-12)


@pytest.mark.parametrize("phi", [0, 1e-300, 1e-14, 1e-9])
def test_factors_are_continuous_for_clay(phi):
    np.testing.assert_allclose(bearing_factors(np.array(phi)), (2 + np.pi, 1, 0), atol=1e-9)


def test_capacity_of_the_published_example():
    solver = Vesic(Setup(tb.StripFooting(width=2, load=800, surcharge=10), Options()))
    responses = solver.solve(uniform([800], c=20, phi=30, gamma=18))
    assert responses["bearing_capacity"] == pytest.approx(1190, abs=0.5)
    assert responses["factor_of_safety"] == pytest.approx(1190 / 400, abs=0.002)


def test_no_load_gives_no_factor_of_safety():
    solver = Vesic(Setup(tb.StripFooting(width=2), Options()))
    assert set(solver.solve(uniform(c=20, phi=0, gamma=18))) == {"bearing_capacity"}


def test_conformance():
    soil = tb.Soil(c=ot.Uniform(10, 30), phi=ot.Uniform(20, 40), gamma=ot.Uniform(17, 19))
    check_solver(tb.StripFooting(width=2, load=ot.Uniform(400, 800), surcharge=10), soil, "vesic")


def test_elastic_soil_is_refused():
    with pytest.raises(tb.InputError, match=r"soil\.behaviour"):
        Vesic(Setup(tb.StripFooting(width=2), Options(), SoilOutline("elastic")))


def test_a_domain_is_not_ignored_in_silence():
    with pytest.warns(tb.TerrabetaWarning, match="problem.domain has no effect"):
        Vesic(Setup(tb.StripFooting(width=2, domain=(10, 0.5)), Options()))
