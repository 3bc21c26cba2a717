"""Lays points that were logged at times of their own on common rows."""

from collections.abc import Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from tickmesh.hvac.forms import TimedRows
from tickmesh.hvac.points import Points
from tickmesh.hvac.series import Series
from tickmesh.protocol.arrays import Floats, Ints, Mask
from tickmesh.protocol.errors import InputError, listing
from tickmesh.readers.numerals import is_number
from tickmesh.readers.times import Times, TimeUnit, read_times, time_unit_in

_AT_ONCE = 60.0
"""Seconds within which entries count as simultaneous, where the log has no usual interval."""


class AlignedRows(NamedTuple):
    """In order of time. The tables have a row for each point and a column for each of these rows."""

    stamps: list[str]
    times: Times
    values: Floats
    entered: Mask

    def at(self, rows: Ints) -> "AlignedRows":
        times = self.times._replace(seconds=self.times.seconds[rows])
        return AlignedRows(
            [self.stamps[row] for row in rows], times, self.values[:, rows], self.entered[:, rows]
        )


def by_moment(
    points: Sequence[Sequence[Series]], clocks: Sequence[TimedRows], keys: Points, notes: list[str]
) -> tuple[AlignedRows, dict[TimedRows, Ints]]:
    """A row for each time that any clock has, and where each clock's rows went.

    A time that one clock has twice, as when summer time ends, gives two rows.
    """
    stamps = [clock.stamps() for clock in clocks]
    times = _times(clocks, stamps, keys, notes)
    ends = np.cumsum(list(map(len, stamps)))[:-1]
    repeats = np.concatenate([_repeats(own) for own in np.split(times.seconds, ends)])
    _, first, moment = np.unique(
        np.column_stack([times.seconds, repeats]), axis=0, return_index=True, return_inverse=True
    )
    places = dict(zip(clocks, np.split(moment.ravel(), ends), strict=True))
    texts = [text for own in stamps for _, text in own]
    values = np.full((len(points), len(first)), np.nan)
    entered = np.zeros(values.shape, dtype=bool)
    for point, parts in enumerate(points):
        for series in parts:
            earlier = values[point, at := places[series.clock]]
            if (clash := np.abs(earlier - series.values) > 1e-6 * np.abs(earlier)).any():
                raise _clash(series, int(clash.argmax()), earlier)
            values[point, at] = np.where(np.isnan(earlier), series.values, earlier)
            entered[point, at] |= series.entered
    times = times._replace(seconds=times.seconds[first])
    return AlignedRows([texts[index] for index in first], times, values, entered), places


def _clash(series: Series, row: int, earlier: Floats) -> InputError:
    line, stamp = series.clock.stamps()[row]
    return InputError(
        f"{series.where()} has {series.values[row]:g} for {stamp} in line {line}, and an earlier --log has "
        f"{earlier[row]:g}. Logs are joined only where they agree: replay these one at a time."
    )


def _times(
    clocks: Sequence[TimedRows],
    stamps: list[list[tuple[int, str]]],
    keys: Points,
    notes: list[str],
) -> Times:
    """All clocks are read together, since one may settle another's order of day and month."""
    used = [
        (clock, _with_plain_numbers(clock, own)) for clock, own in zip(clocks, stamps, strict=True) if own
    ]
    starts = list(accumulate(len(own) for _, own in used))[:-1]
    order, unit = keys.date_order, keys.time_unit or _stated_unit(clocks)
    try:
        return read_times([stamp for _, own in used for stamp in own], order, notes, starts, unit)
    except InputError as error:
        for clock, own in used:
            try:
                read_times(own, order, [], unit=unit)
            except InputError as alone:
                where = f"{clock.sheet.path}: column {clock.sheet.titles(clock.columns)}"
                raise InputError(f"{where}: {alone}") from None
        paths = listing(list(dict.fromkeys(str(clock.sheet.path) for clock in clocks)))
        raise InputError(f"{paths}: the times are not written in one way: {error}") from None


def _with_plain_numbers(clock: TimedRows, stamps: list[tuple[int, str]]) -> list[tuple[int, str]]:
    """Times that are numbers have the table's decimal mark, and may have grouped thousands."""
    if len(clock.columns) > 1 or not all(is_number(text) for _, text in stamps):
        return stamps
    numbers = clock.sheet.part(clock.rows).numbers(clock.columns)[:, 0].tolist()
    pairs = zip(stamps, numbers, strict=True)
    return [(line, text if text.isdecimal() else str(number)) for (line, text), number in pairs]


def _stated_unit(clocks: Sequence[TimedRows]) -> TimeUnit | None:
    """What the header or the row of units says of a time column that holds numbers."""
    units = {
        unit: clock.sheet.path
        for clock in clocks
        for column in clock.columns[:1]
        for text in (clock.sheet.names[column], clock.sheet.units[column])
        if (unit := time_unit_in(text)) and is_number(clock.sheet.rows[0].cells[column])
    }
    if len(units) > 1:
        paths = listing(list(dict.fromkeys(map(str, units.values()))))
        raise InputError(f"{paths}: the times are in {listing(list(units))}. Bring them to one unit.")
    return next(iter(units), None)


def _repeats(seconds: Floats) -> Ints:
    """For each time, how often it came before."""
    order = np.argsort(seconds, kind="stable")
    repeats = np.empty(len(seconds), dtype=np.int64)
    repeats[order] = np.arange(len(seconds)) - np.searchsorted(seconds[order], seconds[order])
    return repeats


def rounds(rows: AlignedRows, paced: Mask, holding: bool, one_clock: bool) -> Ints | None:
    """Numbers the rows, alike for those of one round of polling. None if the log is not staggered.

    The usual interval is the shortest among the `paced` points; changes have none. A round may have pauses of
    half of it if some point keeps to rows apart from the first point's. Else, blanks may be mere gaps, and
    only a tenth is allowed. The rows of a single table stand unless a good part of them is staggered.
    """
    steps = [np.diff(np.unique(rows.times.seconds[entered])) for entered in rows.entered[paced]]
    interval = min((float(np.median(own)) for own in steps if own.size), default=2 * _AT_ONCE)
    interval = min(interval, 2 * _AT_ONCE) if holding else interval

    def beside_first(entered: Mask) -> Floats:
        counts = entered.sum(axis=1)
        shares: Floats = (entered & entered[0]).sum(axis=1) / np.minimum(counts, counts[0]).clip(1)
        return shares

    wide = _numbered(rows, interval, interval / 2)
    if ((beside_first(rows.entered) <= 0.1) & (beside_first(merged(rows, wide).entered) > 0.8) & paced).any():
        return wide
    tight = _numbered(rows, interval, interval / 10)
    shared = np.bincount(tight)[tight[rows.entered[0]]] > 1
    return tight if shared.sum() > one_clock * len(shared) / 4 else None


def _numbered(rows: AlignedRows, interval: float, pause: float) -> Ints:
    """A round ends when a point comes again, after a longer pause, or when it has taken the interval."""
    points = [int.from_bytes(bits.tobytes()) for bits in np.packbits(rows.entered.T, axis=1)]
    numbers, count = [], 0
    current, seen, began, last = 0, 0, -np.inf, -np.inf
    for now, own in zip(rows.times.seconds.tolist(), points, strict=True):
        joins = own and not own & seen and now - last <= pause and now - began < interval
        numbers.append(current if joins else count)
        count += not joins
        if joins:
            seen, last = seen | own, now
        elif own:
            current, seen, began, last = numbers[-1], own, now, now
    return np.array(numbers, dtype=np.int64)


def merged(rows: AlignedRows, numbers: Ints) -> AlignedRows:
    """A row for each round, at the time of its first entry."""
    result = rows.at(np.unique(numbers, return_index=True)[1])
    points, moments = np.nonzero(rows.entered)
    result.values[points, numbers[moments]] = rows.values[points, moments]
    result.entered[points, numbers[moments]] = True
    return result


def held(rows: AlignedRows, longest: Floats) -> AlignedRows:
    """Each entry stands until the next, but for no more seconds than its point's `longest`."""
    seconds = rows.times.seconds
    newest = np.maximum.accumulate(np.where(rows.entered, np.arange(len(seconds)), 0), axis=1)
    fresh = (seconds - seconds[newest] <= longest[:, None]) & (longest[:, None] > 0)
    return rows._replace(values=np.where(fresh, np.take_along_axis(rows.values, newest, axis=1), rows.values))
