"""MATPOWER case files: the buses, their lines and loads, and the generators' limits and costs."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tickmesh.protocol.arrays import Floats
from tickmesh.protocol.errors import InputError, counted
from tickmesh.readers.listed import Listed
from tickmesh.readers.text import decode_text, read_bytes

SIGN = r"(?m)^[ \t]*mpc\.bus\s*=\s*\["
_ISOLATED, _PIECEWISE, _POLYNOMIAL = 4, 1, 2
_COMPUTED = re.compile(r"(?m)^[ \t]*mpc\.(bus|gen|gencost)\s*\([^=)]*(?:PD|PMAX|PMIN|STATUS|COST|\d)[^=]*=")


class GeneratingUnit(NamedTuple):
    """A generator, or one straight piece of its cost."""

    bus: str
    quadratic: float
    linear: float
    constant: float
    lower: float
    upper: float


class Case(NamedTuple):
    demand: dict[str, float]
    units: list[GeneratingUnit]
    notes: list[str]


def read_network(text: str) -> Listed:
    """The buses and the lines that are in service. Raises a ValueError that says what is wrong."""
    text = _plain(text)
    buses, lines = _matrix(text, "bus", 3), _matrix(text, "branch", 2)
    every, ids = _ids(buses), list(_demand(buses))
    ends = list(zip(_ids(lines), _ids(lines[:, 1:]), strict=True))
    if stray := {end for pair in ends for end in pair} - set(every):
        raise ValueError(f"mpc.branch names the bus {min(stray)}, which mpc.bus does not have")
    live, known = lines[:, 10] != 0 if lines.shape[1] > 10 else [True] * len(lines), set(ids)
    pairs = [pair for pair, on in zip(ends, live, strict=True) if on and known.issuperset(pair)]
    off = len(lines) - len(pairs) + len(every) - len(ids)
    return Listed.of(ids, pairs, [f"left out {off} of its lines and buses, as out of service."] * bool(off))


def read_case(path: Path, encoding: str | None = None) -> Case:
    text = _plain(decode_text(path, read_bytes(path), encoding, []))
    if not re.search(SIGN, text):
        raise InputError(f"{path}: is no MATPOWER case of format 2, since it does not set mpc.bus.")
    try:
        return _case(text)
    except ValueError as error:
        raise InputError(f"{path}: not valid MATPOWER: {error}.") from None


def _case(text: str) -> Case:
    if computed := _COMPUTED.search(text):
        raise ValueError(
            f"it changes its numbers with code (in mpc.{computed[1]}). Load it in MATPOWER, and write "
            "it out with savecase"
        )
    buses, generators, costs = _matrix(text, "bus", 3), _matrix(text, "gen", 10), _matrix(text, "gencost", 5)
    if len(costs) not in (len(generators), 2 * len(generators)):  # a second half is for reactive power
        raise ValueError(
            f"mpc.gencost has {counted(len(costs), 'row')} for {counted(len(generators), 'generator')}"
        )
    demand, every, units, running = _demand(buses), set(_ids(buses)), [], 0
    for row, (bus, generator, cost) in enumerate(zip(_ids(generators), generators, costs, strict=False), 1):
        if bus not in every:
            raise ValueError(f"generator {row} is at the bus {bus}, which mpc.bus does not have")
        if generator[7] > 0 and bus in demand:
            try:
                units += _units(bus, generator[9], generator[8], cost)
            except ValueError as error:
                raise ValueError(f"generator {row}, at bus {bus}, {error}") from None
            running += 1
    note = (
        f"read {counted(running, 'generator')} in service, and a demand of {sum(demand.values()):,.8g} MW. "
        "The lines' limits and losses are left out."
    )
    return Case(demand, units, [note])


def _units(bus: str, lower: float, upper: float, cost: Floats) -> list[GeneratingUnit]:
    model, count = cost[0], int(np.clip(np.nan_to_num(cost[3]), 0, len(cost)))
    terms = cost[4 : 4 + count * (2 if model == _PIECEWISE else 1)]
    if model not in (_PIECEWISE, _POLYNOMIAL):
        raise ValueError(f"has the cost model {model:g}, which should be 1 or 2")
    if len(terms) < count * (2 if model == _PIECEWISE else 1) or not np.isfinite(terms).all():
        raise ValueError("has fewer numbers for its cost than it announces")
    if not lower <= upper:
        raise ValueError(f"has a Pmin of {lower:g}, above its Pmax of {upper:g}")
    if model == _POLYNOMIAL:
        *higher, quadratic, linear, constant = np.pad(terms, (3, 0)).tolist()
        if any(higher) or quadratic < 0:
            raise ValueError("has a cost that is not a convex quadratic")
        return [GeneratingUnit(bus, quadratic, linear, constant, lower, upper)]
    outputs, prices = terms[::2], terms[1::2]
    if count < 2 or (np.diff(outputs) <= 0).any() or not np.isfinite(lower):
        raise ValueError("needs a finite Pmin, and two or more points of rising output for its cost")
    slopes = np.diff(prices) / np.diff(outputs)
    if (np.diff(slopes) < -1e-4 * np.abs(slopes).max()).any():  # the points of a line may be rounded
        raise ValueError("has a cost that is not convex")
    # The first and the last piece go on to the limits. The cheaper pieces fill up first by themselves.
    ends = np.clip([lower, *outputs[1:-1], upper], lower, upper)
    least = float((prices[:-1] + slopes * (lower - outputs[:-1])).max())
    pieces = [
        GeneratingUnit(bus, 0, slope, 0, 0, width) for slope, width in zip(slopes, np.diff(ends), strict=True)
    ]
    return [GeneratingUnit(bus, 0, 0, least, lower, lower), *pieces]


def _demand(buses: Floats) -> dict[str, float]:
    if len(set(ids := _ids(buses))) < len(ids):
        raise ValueError("mpc.bus lists a bus twice")
    if not np.isfinite(buses[:, 2]).all():
        raise ValueError("mpc.bus has a demand that is not finite")
    return {bus: float(row[2]) for bus, row in zip(ids, buses, strict=True) if row[1] != _ISOLATED}


def _ids(rows: Floats) -> list[str]:
    return [f"{number:.15g}" for number in rows[:, 0]]


def _plain(text: str) -> str:
    """Without comments and continued lines, and with each row of a matrix on a line of its own."""
    text = re.sub(r"(?ms)^[ \t]*%\{[ \t]*$.*?^[ \t]*%\}[ \t]*$", "", text.replace("\xa0", " "))
    text = re.sub(r"\.\.\..*\n", " ", re.sub(r"[%#].*", "", text))
    return re.sub(r"\]\s*;?", "];\n", text.replace(";", "\n").replace(",", " "))


def _matrix(text: str, name: str, columns: int) -> Floats:
    """Short rows are filled with NaN."""
    try:
        from matpowercaseframes.reader import parse_file
    except ImportError:
        raise InputError(
            "reading MATPOWER files needs the extra tickmesh[matpower]. In tickmesh's source folder, run: "
            "pip install '.[matpower]'"
        ) from None
    if not (rows := parse_file(name, text)):
        raise ValueError(f"it has no mpc.{name}")
    for place, row in enumerate(rows, 1):
        if words := [cell for cell in row if isinstance(cell, str)]:
            raise ValueError(f"row {place} of mpc.{name} has {words[0][:40]!r}, which is not a number")
        if len(row) < columns or (name != "gencost" and len(row) != len(rows[0])):
            wanted = max(columns, len(rows[0]))
            raise ValueError(f"row {place} of mpc.{name} has {counted(len(row), 'number')}, not {wanted}")
    width = max(map(len, rows))
    return np.array([row + [np.nan] * (width - len(row)) for row in rows], dtype=float)
