from datetime import datetime

import numpy as np
import pytest

from tickmesh.protocol.errors import InputError
from tickmesh.readers.times import read_times


def read(*stamps, order=None, notes=None):
    return read_times(list(enumerate(stamps, 2)), order, [] if notes is None else notes)


@pytest.mark.parametrize(
    "stamp",
    [
        "2026-03-28 14:30",
        "2026-03-28T14:30:00.000Z",
        "2026-03-28T14:30:00-05:00",
        "2026-03-28T14:30:00-05:00 New_York",
        "2026/3/28 14:30:00",
        "3/28/2026 2:30 PM",
        "3/28/26 2:30:00 p.m.",
        "28/03/2026 14:30",
        "28.03.2026 14:30",
        "28-Mar-26 2:30:00 PM EDT",
        "Sat, 28 Mar 2026 14:30:00 GMT",
        "March 28th, 2026 2:30pm",
        "28MAR2026 14:30",
        "20260328 14:30",
        "202603281430",
        "20260328T143000Z",
        "46109.604166667",
        "1774708200",
        "1774708200000",
    ],
)
def test_the_usual_forms_give_one_moment(stamp):
    times = read(stamp)
    assert (times.midnight, times.seconds[0], times.dated) == (datetime(2026, 3, 28), 14.5 * 3600, True)


@pytest.mark.parametrize(
    ("first", "second", "minutes"),
    [
        ("08/26  23:59:00", "08/26  24:00:00", 1),
        ("08/26  24:00:00", "08/27  00:01:00", 1),
        ("12/31 23:00", "01/01 01:00", 120),
        ("01/01 01:00", "12/31 23:00", -120),
        ("02/28 12:00", "02/29 12:00", 1440),
        ("07-Mar-26 11:00:00 PM EST", "08-Mar-26 12:00:00 AM EST", 60),
        ("08-Mar-26 11:00:00 AM EDT", "08-Mar-26 12:00:00 PM EDT", 60),
        ("08-Mar-26 1:00:00 AM EST", "08-Mar-26 3:00:00 AM EDT", 60),
        ("01-Nov-26 1:00:00 AM EDT", "01-Nov-26 1:00:00 AM EST", 60),
        ("2026-03-29T01:30+01:00", "2026-03-29T03:00+02:00", 30),
        ("2026-03-28 23:00", "2026-03-29", 60),
        ("23:50", "00:10", 20),
    ],
)
def test_the_time_between_rows_is_the_real_one(first, second, minutes):
    assert np.diff(read(first, second).seconds) == [60 * minutes]


def test_an_ambiguous_order_is_asked_for():
    stamps = ("03/04/2026 12:00", "03/05/2026 12:00")
    with pytest.raises(
        InputError, match=r'ambiguous.*date_order = "month-first" or date_order = "day-first"'
    ):
        read(*stamps)
    assert np.diff(read(*stamps, order="month-first").seconds) == [86_400]
    assert np.diff(read(*stamps, order="day-first").seconds) == [30 * 86_400]
    assert read(*stamps, "03/13/2026 12:00").midnight == datetime(2026, 3, 4)


def test_an_order_that_makes_no_difference_is_noted_and_left_open():
    times = read("03/12  06:01:00", "03/12  06:02:00", notes=(notes := []))
    assert times.midnight is None
    assert "month-first or day-first" in notes[0]


@pytest.mark.parametrize(
    "stamp",
    ["", "soon", "2026-02-30 10:00", "2026-03-28 24:01", "2026-03-28 13:00 PM", "2026-03-28 9:00 XYZ"],
)
def test_a_bad_time_is_named_with_its_line(stamp):
    with pytest.raises(InputError, match=r"^line 3: "):
        read("2026-03-28 08:00 EST", stamp)


@pytest.mark.parametrize("stamp", ["28/03/2026 9:00", "2026-28-03 9:00", "March 2026 9:00", "3 pm 2026"])
def test_a_date_is_not_turned_round_or_filled_in_to_fit(stamp):
    with pytest.raises(InputError, match=r"^line 2: .* is not a month-first date"):
        read(stamp, order="month-first")


@pytest.mark.parametrize("start", [0, 36_000, 15_552_000])
def test_other_numbers_are_elapsed_seconds_with_a_note(start):
    times = read(*(f"{start + 600 * row:.1f}" for row in range(3)), notes=(notes := []))
    assert (times.seconds - start).tolist() == [0, 600, 1200]
    assert times.midnight is None
    assert "elapsed seconds" in notes[0]


def test_numbers_that_may_be_days_or_seconds_need_their_unit():
    cells = [(2, "46109"), (3, "46119")]
    with pytest.raises(InputError, match=r'line 2: .*time_unit = "days" or time_unit = "seconds"'):
        read_times(cells, None, [])
    assert np.diff(read_times(cells, None, [], unit="seconds").seconds) == [10]
    assert read_times(cells, None, [], unit="days").midnight == datetime(2026, 3, 28)


def test_a_spreadsheets_date_for_each_day_is_read_with_a_note():
    times = read("46109", "46110", "46111", notes=(notes := []))
    assert (times.midnight, np.diff(times.seconds).tolist()) == (datetime(2026, 3, 28), [86_400] * 2)
    assert 'time_unit = "seconds"' in notes[0]


def test_readings_are_not_taken_for_elapsed_time():
    with pytest.raises(InputError, match=r"line 2: .* rise and fall"):
        read("60.4", "71.3", "65.0")
