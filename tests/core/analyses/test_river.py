import numpy as np
import pytest

import terrabeta as tb
from terrabeta.analyses.river import water_at

DIKE = [(-30, 0), (-14.5, 0), (-2.5, 4), (2.5, 4), (12.5, 0), (35, 0)]
FLOOD = [(-30, 3.5), (-4, 3.5), (12.5, 0), (35, 0)]


def mirrored(line):
    return [(-x, y) for x, y in reversed(line)]


def table_at(level, surface=DIKE, table=FLOOD):
    section = tb.Slope(surface=surface, base=-8, water={"table": table}).to_section()
    return np.array(water_at(section, level)["problem.water.table"])


@pytest.mark.parametrize("level", [-0.5, 0, 0.5, 2, 3.5, 4])
def test_only_the_river_rises(level):
    table, x = table_at(level), np.linspace(2.5, 35, 200)
    assert np.interp([-30, 35], *table.T) == pytest.approx([level, 0])
    assert (np.interp(x, *table.T) <= np.interp(x, *np.transpose(DIKE)) + 1e-6).all()
    assert table_at(level, mirrored(DIKE), mirrored(FLOOD)) == pytest.approx(
        np.array(mirrored(table))
    )


def test_the_study_s_own_level_gives_its_own_table():
    x = np.linspace(-30, 35, 100)
    assert np.interp(x, *table_at(3.5).T) == pytest.approx(np.interp(x, *np.transpose(FLOOD)))


def test_what_would_flood_the_land_is_refused():
    with pytest.raises(tb.InputError, match="overflow the crest"):
        table_at(4.2)
    with pytest.raises(tb.InputError, match="flood both sides"):
        water_at(tb.Slope(surface=DIKE, base=-8, water={"level": -1}).to_section(), 2)
