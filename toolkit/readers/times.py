"""A column of times. dateutil reads each date; where it would guess, the whole column decides, or a key."""

import math
import re
from collections.abc import Sequence
from datetime import date, datetime, timedelta
from typing import Literal, NamedTuple

import numpy as np

from tickmesh.protocol.arrays import Floats, Ints
from tickmesh.protocol.errors import InputError, listing

DateOrder = Literal["month-first", "day-first", "year-first"]
TimeUnit = Literal["milliseconds", "seconds", "minutes", "hours", "days"]

_DAY = 86_400
_SECONDS: dict[TimeUnit, float] = {
    "milliseconds": 1e-3,
    "seconds": 1,
    "minutes": 60,
    "hours": 3600,
    "days": _DAY,
}
_UNIT = re.compile(
    r"(?<![^\W_])(?:(?P<milliseconds>ms(?:ec)?|millis(?:econds?)?)|(?P<seconds>s|sec(?:ond)?s?)"
    r"|(?P<minutes>min(?:ute)?s?)|(?P<hours>h|hrs?|hours?)|(?P<days>d|days?))[)\]]?$",
    re.IGNORECASE,
)
_COUNT = re.compile(r"(?!0\d)\d{1,20}([.,]\d*)?([eE][+-]?\d\d?)?")
_COMPACT = re.compile(r"((?:19|20)\d\d)(0[1-9]|1[0-2])([0-3]\d)(?:[T _]?([0-2]\d)([0-5]\d)?([0-5]\d)?(Z)?)?")
_ZONES = (
    {"Z": 0, "UTC": 0, "GMT": 0, "BST": 1, "WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2}
    | {"EET": 2, "EEST": 3, "AST": -4, "ADT": -3, "EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7}
    | {"MDT": -6, "PST": -8, "PDT": -7, "AKST": -9, "AKDT": -8, "AEST": 10, "AEDT": 11, "ACST": 9.5}
    | {"ACDT": 10.5, "NZST": 12, "NZDT": 13}
)
_STAMP = re.compile(
    r"""(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+)?
    (?P<date>.*?) [\s,T]*
    (?: (?<!\d) (?P<hour>\d\d?) : (?P<minute>[0-5]\d) (?: : (?P<second>[0-5]\d(?:[.,]\d+)?) )?
        \s* (?: (?P<half>[ap])\.?m\.? (?![a-z]) )?
        \s* (?P<zone>[a-z]{1,5})?
        \s* (?: (?P<sign>[+-]) (?P<hours>\d\d?) :? (?P<minutes>\d\d)? (?:\s+[a-z_]+)? )?
    )?""",
    re.IGNORECASE | re.VERBOSE,
)
_PLACES = {"month-first": "mdy", "day-first": "dmy", "year-first": "ymd"}
_YEAR = 12 * 31
"""Days, where only their order matters."""


class Stamp(NamedTuple):
    line: int
    text: str
    date: str
    clock: float
    """Seconds since midnight."""
    zone: str | float | None
    """A name, or hours ahead of UTC."""


class Times(NamedTuple):
    seconds: Floats
    """From the midnight before the earliest row, on that row's clock."""
    midnight: datetime | None
    """None where the log does not say which day that is."""
    dated: bool
    """Whether it also says which year."""


def time_unit_in(header: str) -> TimeUnit | None:
    """As in 'Time (s)', 'elapsed_min' and 'hour'."""
    match = _UNIT.search(header)
    return next((unit for unit in _SECONDS if match and match[unit]), None)


def read_times(
    cells: Sequence[tuple[int, str]],
    order: DateOrder | None,
    notes: list[str],
    starts: Sequence[int] = (),
    unit: TimeUnit | None = None,
) -> Times:
    """`cells` have their lines. Raises an InputError that names the line, but not the file.

    At each of the `starts`, the times of another point or file begin. `unit` is that of plain numbers.
    """
    if unit not in ("seconds", "milliseconds") and all(_COMPACT.fullmatch(text) for _, text in cells):
        cells = [(line, _COMPACT.sub(_punctuated, text)) for line, text in cells]
    elif all(_COUNT.fullmatch(text) for _, text in cells):
        numbers = np.array([float(text.replace(",", ".")) for _, text in cells])
        return _counted(numbers, unit or _likely_unit(numbers, starts, cells[0], notes))
    stamps = [_stamp(line, text) for line, text in cells]
    clocks = np.array([stamp.clock for stamp in stamps])
    if not any(stamp.date for stamp in stamps):
        offsets = _offsets(stamps)
        clocks = np.concatenate([np.unwrap(own, period=_DAY) for own in np.split(clocks, starts)])
        return Times(clocks + _DAY * _shifts(clocks, starts, _DAY) - offsets + offsets[0], None, False)
    days, known = _settled(stamps, order, notes, starts)
    offsets = _offsets(stamps)
    first = int((_DAY * days + clocks - offsets).argmin())
    midnight = datetime.fromordinal(int(days[first])) if known else None
    dated = len(_parts(stamps[first].date)) > 2
    return Times(_DAY * (days - days[first]) + clocks - (offsets - offsets[first]), midnight, dated)


def _shifts(times: Floats, starts: Sequence[int], period: int) -> Ints:
    """The days or years by which each part must move to overlap most with those before it, if it can."""
    first, *others = parts = np.split(times, starts)
    low, high, shifts = first.min(), first.max(), [0]
    for own in others:
        begin, end = own.min(), own.max()
        overlaps = {
            shift: (min(high, end + shift * period) - max(low, begin + shift * period), -abs(shift))
            for shift in range(math.ceil((low - end) / period), math.floor((high - begin) / period) + 1)
        }
        shifts.append(max(overlaps, key=overlaps.__getitem__, default=shifts[-1]))
        low, high = min(low, begin + shifts[-1] * period), max(high, end + shifts[-1] * period)
    return np.repeat(shifts, list(map(len, parts)))


def _punctuated(compact: re.Match[str]) -> str:
    return "{}-{}-{} {}:{}:{}".format(*compact.groups("00")) + (compact[7] or "")


def _counted(numbers: Floats, unit: TimeUnit) -> Times:
    """A spreadsheet's days or Unix time, if that gives likely dates; else the time that has elapsed."""
    if (seconds := _unix_time(numbers, unit)) is None:
        return Times((numbers * _SECONDS[unit]).round(3), None, False)
    start = seconds.min() // _DAY * _DAY
    return Times((seconds - start).round(1), datetime(1970, 1, 1) + timedelta(seconds=start), True)


def _unix_time(numbers: Floats, unit: TimeUnit) -> Floats | None:
    """If all lie between 1979 and 2096. A spreadsheet's days count from 1900."""
    seconds = (numbers - 25_569 * (unit == "days")) * _SECONDS[unit]
    return seconds if seconds.min() > 3e8 and seconds.max() < 4e9 else None


def _likely_unit(
    numbers: Floats, starts: Sequence[int], first: tuple[int, str], notes: list[str]
) -> TimeUnit:
    """A log has a row at least every month, so 43200, 44100 are seconds, and 43200, 43210 may be either."""
    line, text = first
    if _unix_time(numbers, "milliseconds") is not None:
        return "milliseconds"
    if _unix_time(numbers, "seconds") is not None:
        return "seconds"
    if numbers.max() > 3e8:
        raise _unreadable(line, text)
    steps = np.diff(np.unique(numbers))
    step = np.median(steps) if steps.size else 0
    if _unix_time(numbers, "days") is None or step > 31:
        if any((own < 0).any() and (own > 0).any() for own in map(np.diff, np.split(numbers, starts))):
            raise InputError(
                f"line {line}: {text!r} is not a date and time, and the numbers below it rise and fall. Name "
                'another column, or if these are elapsed times, set time_unit, as to "seconds".'
            )
        notes.append(
            'its times are taken as elapsed seconds. If they are not, set time_unit, as to "minutes".'
        )
        return "seconds"
    if step > 1:
        raise InputError(
            f"line {line}: {text!r} may be a spreadsheet's date, or seconds that have elapsed. Put "
            'time_unit = "days" or time_unit = "seconds" at the top of the points file.'
        )
    notes.append('its times are taken as a spreadsheet\'s dates. If they are not, set time_unit = "seconds".')
    return "days"


def _unreadable(line: int, text: str) -> InputError:
    what = f"{text[:40]!r} is not a date and time" if text else "the time is missing"
    return InputError(f"line {line}: {what}. Write it as in 2026-03-08 14:30, or delete the row.")


def _stamp(line: int, text: str) -> Stamp:
    match = _STAMP.fullmatch(" ".join(text.split())) if 0 < len(text) < 100 else None
    if match is None:
        raise _unreadable(line, text)
    hour = int(match["hour"] or 0)
    if half := match["half"]:
        if hour > 12:
            raise _unreadable(line, text)
        hour = hour % 12 + 12 * (half.lower() == "p")
    clock = 3600 * hour + 60 * int(match["minute"] or 0) + float((match["second"] or "0").replace(",", "."))
    if clock > _DAY:
        raise _unreadable(line, text)
    zone: str | float | None = match["zone"] and match["zone"].upper()
    if match["sign"]:
        zone = (int(match["hours"]) + int(match["minutes"] or 0) / 60) * (-1 if match["sign"] == "-" else 1)
    return Stamp(line, text, match["date"], clock, zone)


def _offsets(stamps: Sequence[Stamp]) -> Floats:
    """Only their differences count, so one zone throughout need not be a known one."""
    if len({stamp.zone for stamp in stamps}) == 1:
        return np.zeros(len(stamps))
    offsets = []
    for stamp in stamps:
        hours = _ZONES.get(stamp.zone) if isinstance(stamp.zone, str) else stamp.zone
        if hours is None:
            raise InputError(
                f"line {stamp.line}: the time zone changes within the log, and that of {stamp.text!r} is not "
                "known. Write each as an offset, such as +02:00."
            )
        offsets.append(3600.0 * hours)
    return np.array(offsets)


def _parts(text: str) -> list[str]:
    if len(text) == 8 and text.isdecimal():
        return [text[:4], text[4:6], text[6:]]
    return re.findall(r"\d+|[^\W\d_]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text))


def _date(text: str, order: str) -> tuple[int | None, int, int]:
    """The year, month and day. The order counts only where the text leaves it open. Raises a ValueError."""
    from dateutil.parser import parse

    if len(parts := _parts(text)) not in (2, 3):
        raise ValueError(text)
    places = "ymd" if len(parts[0]) == 4 and parts[0].isdecimal() else _PLACES[order]
    hints = {"dayfirst": places == "dmy", "yearfirst": places == "ymd" and len(parts) == 3}
    # What the text leaves out comes from the default, and so differs between these.
    one, other = (
        parse(" ".join(parts), default=default, ignoretz=True, **hints)
        for default in (datetime(2000, 1, 1), datetime(2004, 3, 3))
    )
    if one.replace(year=2000) != other.replace(year=2000) or (one.year == other.year) != (len(parts) == 3):
        raise ValueError(text)
    fields = {"y": one.year % 100, "m": one.month, "d": one.day}
    written = [fields[place] for place in places if place != "y" or len(parts) == 3]
    if all(map(str.isdecimal, parts)) and written != [int(part) % 100 for part in parts]:
        raise ValueError(text)  # dateutil takes the order for a mere hint
    return one.year if len(parts) == 3 else None, one.month, one.day


def _days(stamps: Sequence[Stamp], order: str, starts: Sequence[int]) -> Floats | Stamp:
    """Each row's day number under this order, or else the first row that does not fit it."""
    dates: dict[str, tuple[int | None, int, int]] = {}
    for stamp in stamps:
        if stamp.date not in dates:
            try:
                dates[stamp.date] = _date(stamp.date, order)
            except (ValueError, OverflowError):
                return stamp
            if (dates[stamp.date][0] is None) != (dates[stamps[0].date][0] is None):
                return stamp
    rows = [dates[stamp.date] for stamp in stamps]
    years = np.array([year or 0 for year, _, _ in rows])
    if rows[0][0] is None:  # a jump between the ends of the year is a new year
        jumps = np.diff([month for _, month, _ in rows], prepend=rows[0][1])
        years = np.cumsum((jumps < -9).astype(int) - (jumps > 9))
        days = _YEAR * years + np.array([31 * (month - 1) + day for _, month, day in rows])
        years += _shifts(days + np.array([stamp.clock for stamp in stamps]) / _DAY, starts, _YEAR)
        leap = [year for year, row in zip(years, rows, strict=True) if row[1:] == (2, 29)]
        years += 2004 - leap[0] if leap else 2001 - years.min()
    try:
        return np.array(
            [date(year, *row[1:]).toordinal() for year, row in zip(years, rows, strict=True)], float
        )
    except ValueError:
        return stamps[-1]


def _settled(
    stamps: Sequence[Stamp], order: DateOrder | None, notes: list[str], starts: Sequence[int]
) -> tuple[Floats, bool]:
    """The rows' day numbers, and whether they are more than the days between them."""
    sample = stamps[0].date
    if order is not None:
        orders = [order]
    elif re.fullmatch(r"\d\d?\.\d\d?\.(\d{4})?", sample):
        orders = ["day-first"]
    else:
        orders = ["month-first", "day-first"]
        if re.fullmatch(r"\d\d-\d\d-\d\d", sample):
            orders.append("year-first")
    tried = {one: _days(stamps, one, starts) for one in orders}
    fits = {one: days for one, days in tried.items() if not isinstance(days, Stamp)}
    if not fits:
        line, text, *_ = max(stamp for stamp in tried.values() if isinstance(stamp, Stamp))
        if order is not None:
            raise InputError(
                f"line {line}: {text!r} is not a {order} date. Check date_order in the points file."
            )
        raise _unreadable(line, text)
    first, *others = fits.values()
    if all(np.array_equal(first, days) for days in others):
        return first, True
    doubt = f"a date such as {sample!r} may be {listing(list(fits), last='or')}"
    if all(np.array_equal(first - first[0], days - days[0]) for days in others):
        notes.append(f"{doubt}. It makes no difference within this log; date_order settles it.")
        return first, False
    choices = listing([f'date_order = "{one}"' for one in fits], last="or")
    raise InputError(f"the date order is ambiguous: {doubt}. Put {choices} at the top of the points file.")
