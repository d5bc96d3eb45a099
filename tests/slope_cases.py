"""Slopes with known factors of safety, as tables of a study.

Each has separately computed bounds, from limit analysis at degree 2 on adapted meshes. GL stands
for Griffiths and Lane (1999), and ACADS for the Australian benchmark problems of 1989.
"""

import math
from typing import NamedTuple

import terrabeta as tb

UNCRACKED = {"tensile_strength": "unlimited"}
"""As all the published cases assume. A case's own soil may say otherwise."""


class Case(NamedTuple):
    problem: dict
    soil: dict
    lower: float
    upper: float
    thin_layer: bool = False

    def model(self, solver="limit-analysis", responses=(), **options):
        problem, ground = tb.Slope(**self.problem), tb.Soil(**UNCRACKED | self.soil)
        keys = {"options": options, "responses": responses, "progress": False}
        return tb.Model(problem, ground, solver, executor="serial", **keys)

    def factor(self, solver="limit-analysis", **options):
        with self.model(solver, **options) as model:
            return model.solve().responses["factor_of_safety"]


def soil(c, phi, gamma, **more):
    return {"c": c, "phi": phi, "gamma": gamma, **more}


def strata(*tables):
    return {"strata": list(tables)}


ACADS = {"surface": [(20, 25), (30, 25), (50, 35), (70, 35)], "base": 20}
GL1 = {"surface": [(0, 0), (20, 10), (32, 10)], "base": 0}
GL4 = {"surface": [(-20, 0), (0, 0), (20, 10), (40, 10)], "base": -10}
LOUKIDIS = {"surface": [(-50, 0), (0, 0), (75, 25), (150, 25)], "base": -25}
CHO1 = {"surface": [(-10, 0), (0, 0), (10, 5), (20, 5)], "base": -5}
CHO2 = {"surface": [(-10, 0), (0, 0), (10, 10), (20, 10)], "base": -5}
_UP, _DOWN = (21.3 / math.tan(math.radians(angle)) for angle in (18, 23))
_TOE = _UP + 7.3 + _DOWN
DAM = {
    "surface": [(-33.5, 0), (0, 0), (_UP, 21.3), (_UP + 7.3, 21.3), (_TOE, 0), (_TOE + 33.5, 0)],
    "base": -7.3,
}
_RESERVOIR = {"table": [(_UP * 17.1 / 21.3, 17.1), (_TOE, 0)]}


def _gl3(c):
    upper, lower = [(-12, 0), (-8, -4), (4, -4), (32, 10)], [(-14, 0), (-8, -6), (2, -6), (34, 10)]
    return strata(soil(50, 0, 20, bottom=upper), soil(c, 0, 20, bottom=lower), soil(50, 0, 20))


def _cut(angle):
    run = 10 / math.tan(math.radians(angle)) if angle < 90 else 0
    return {"surface": [(-10, 0), (0, 0), (run, 10), (run + 20, 10)], "base": -5}


CASES = {
    "ACADS 1a": Case(ACADS, soil(3, 19.6, 20), 0.978, 0.987),
    "ACADS 1c": Case(
        ACADS,
        strata(
            soil(0, 38, 19.5, bottom=[(30, 25), (50, 29), (54, 31), (70, 31)]),
            soil(5.3, 23, 19.5, bottom=[(30, 25), (40, 27), (52, 24), (70, 24)]),
            soil(7.2, 20, 19.5),
        ),
        1.352,
        1.360,
    ),
    "ACADS weak layer": Case(
        {"surface": [(20, 27.75), (43, 27.75), (67.5, 40), (84, 40)], "base": 20},
        strata(
            soil(28.5, 20, 18.84, bottom=27), soil(0, 10, 18.84, bottom=26.5), soil(28.5, 20, 18.84)
        ),
        1.255,
        1.270,
        thin_layer=True,
    ),
    "GL1": Case(GL1, soil(10, 20, 20), 1.375, 1.386),
    "GL1, ru = 0.5": Case(GL1, soil(10, 20, 20, ru=0.5), 0.842, 0.848),
    "GL4": Case(GL4, soil(50, 0, 20), 1.444, 1.452),
    "GL4, strong base": Case(
        GL4, strata(soil(50, 0, 20, bottom=0), soil(100, 0, 20)), 2.003, 2.044
    ),
    "GL3, layer at 30 kPa": Case(GL4, _gl3(30), 1.342, 1.369, thin_layer=True),
    "GL3, layer at 10 kPa": Case(GL4, _gl3(10), 0.486, 0.512, thin_layer=True),
    "GL5, submerged": Case(GL1 | {"water": {"level": 10}}, soil(10, 20, 20), 1.818, 1.832),
    "GL5, water at 3 m": Case(GL1 | {"water": {"level": 3}}, soil(10, 20, 20), 1.300, 1.312),
    "GL6, full dam": Case(DAM | {"water": _RESERVOIR}, soil(13.8, 37, 18.2), 1.882, 1.893),
    "GL6, empty dam": Case(DAM, soil(13.8, 37, 18.2), 2.406, 2.437),
    "Loukidis, dry": Case(LOUKIDIS | {"kh": 0.432}, soil(25, 30, 20), 0.994, 1.003),
    "Loukidis, ru = 0.5": Case(LOUKIDIS | {"kh": 0.132}, soil(25, 30, 20, ru=0.5), 0.992, 1.008),
    # With gamma H / c = 4, the factor is a quarter of the stability number.
    "Clay at 60 degrees": Case(_cut(60), soil(50, 0, 20), 5.11 / 4, 5.17 / 4),
    "Vertical cut in clay": Case(_cut(90), soil(50, 0, 20), 3.764 / 4, 3.833 / 4),
    "Cho 1": Case(CHO1, soil(23, 0, 20), 1.328, 1.336),
    "Cho 2": Case(CHO2, soil(10, 30, 20), 1.198, 1.207),
}
