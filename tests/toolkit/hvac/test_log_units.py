"""The units of a log's times and temperatures, as simulators and loggers state them."""

import pytest

from tickmesh import InputError
from tickmesh.hvac.log import read_log
from tickmesh.hvac.points import Points
from tickmesh.hvac.units import unit_in_name


@pytest.fixture
def read(tmp_path):
    def read(text, **keys):
        (path := tmp_path / "log.csv").write_text(text, encoding="utf-8")
        time, mixed, discharge, *_ = text.partition("\n")[0].split(",")
        points = {"time": time, "mixed_air": mixed, "zones": {"a": {"discharge": discharge}}}
        return read_log(path, Points.parse(points | keys))

    return read


@pytest.mark.parametrize(
    ("header", "keys", "seconds"),
    [
        ("Time (s),m,d", {}, 2),
        ("elapsed_min,m,d", {}, 120),
        ("hour,m,d", {}, 7200),
        ("t,m,d\n[h],°C,°C", {}, 7200),
        ("t,m,d", {"time_unit": "minutes"}, 120),
    ],
)
def test_elapsed_time_is_in_the_unit_that_is_stated(read, header, keys, seconds):
    log = read(f"{header}\n0,22,13\n2,23,14\n", unit="C", **keys)
    assert log.times.seconds.tolist() == [0, seconds]
    assert "elapsed seconds" not in "".join(log.notes)


def test_elapsed_time_may_have_grouped_thousands(read):
    log = read('t,m,d\n"36,000",22.5,13\n"36,600",23.5,14\n', unit="C")
    assert log.times.seconds.tolist() == [36_000, 36_600]


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("t,m (K),d [kelvin]\n8:00,295.65,286.15", {}),
        ("t,m,d\n8:00,295.65 K,286.15 K", {"unit": "C"}),
        ("t,m,d\n8:00,295.65,286.15", {"unit": "K"}),
        ("t,m (°C),d (K)\n8:00,22.5,286.15", {}),
        ("t,m,zone (K)\n8:00,22.5,13", {"unit": "C"}),
    ],
)
def test_kelvin_become_celsius_and_a_zone_called_k_does_not(read, text, keys):
    log = read(text, **keys)
    assert (log.unit, log.mixed_air.tolist(), log.discharge.tolist()) == ("C", [22.5], [[13]])


@pytest.mark.parametrize(
    ("text", "unit", "advice"),
    [
        ("t,m,d\n8:00,295,286", "C", 'set unit = "K"'),
        ("t,m (K),d (K)\n8:00,295,286", "F", 'Set unit = "K"'),
        ("t,m,d\n8:00,22,13", "K", "implausible in kelvin"),
    ],
)
def test_a_unit_that_the_readings_contradict_is_refused(read, text, unit, advice):
    with pytest.raises(InputError, match=advice):
        read(text, unit=unit)


@pytest.mark.parametrize(
    ("header", "unit"),
    [
        ("Temp, °C (LGR S/N: 20, LBL: duct)", "C"),
        ("Temp, (*F)", "F"),
        ("Ch:1 - Temperature (°F) #2", "F"),
        ("T/°C", "C"),
        ("Flow, cfm (LGR S/N: 20)", "cfm"),
        ("RH, % (LGR S/N: 20)", "%"),
        ("Flow at 20°C, zone F", None),
        ("Wing (C) supply", None),
    ],
)
def test_a_logger_s_header_states_its_unit(header, unit):
    assert getattr(unit_in_name(header), "name", None) == unit
