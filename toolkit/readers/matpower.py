"""MATPOWER case files: the buses, their lines and loads, and the generators' limits and costs."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tickmesh.protocol.arrays import Floats
from tickmesh.protocol.errors import InputError, counted
from tickmesh.readers.listed import Listed
from tickmesh.readers.matlab import Workspace
from tickmesh.readers.text import decode_text, read_bytes

SIGN = r"(?m)^[ \t]*mpc\.bus\s*=\s*\["
_ISOLATED, _PIECEWISE, _POLYNOMIAL = 4, 1, 2


def _numbered(names: str, first: int = 1) -> dict[str, int]:
    return {name: number for number, name in enumerate(names.split(), first)}


_INDICES = {
    "idx_bus": _numbered("PQ PV REF NONE")
    | _numbered("BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN")
    | _numbered("LAM_P LAM_Q MU_VMAX MU_VMIN", 14),
    "idx_gen": _numbered("GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN")
    | _numbered("MU_PMAX MU_PMIN MU_QMAX MU_QMIN", 22)
    | _numbered("PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF", 11),
    "idx_brch": _numbered("F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS")
    | _numbered("PF QF PT QT MU_SF MU_ST", 14)
    | _numbered("ANGMIN ANGMAX", 12)
    | _numbered("MU_ANGMIN MU_ANGMAX", 20),
    "idx_cost": _numbered("PW_LINEAR POLYNOMIAL") | _numbered("MODEL STARTUP SHUTDOWN NCOST COST"),
}
"""MATPOWER's names for the columns, from 1, in the order in which its functions return them."""
_BUS, _TYPE, _PD, _GS, _BR_STATUS, _GEN_STATUS, _PMAX, _PMIN = 0, 1, 2, 4, 10, 7, 8, 9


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


class _Tables:
    """A case file's tables, once its statements are carried out."""

    def __init__(self, text: str) -> None:
        self._text, self.workspace = text, Workspace(text, _INDICES, "mpc")

    def get(self, field: str, least: int, used: Sequence[int]) -> Floats:
        """It must have the `least` columns, and those that are `used` must be known."""
        if doubt := self.workspace.doubt(name := f"mpc.{field}", used):
            statement = " ".join(self._text.split("\n")[doubt.line - 1].split())[:80]
            raise InputError(
                f"line {doubt.line} bears on {name}, and cannot be worked out here: {statement!r}. "
                "Write plain numbers, or load the case in MATPOWER and write it out with savecase."
            )
        if not (table := self.workspace.values.get(name, np.empty(0))).size:
            raise ValueError(f"it has no {name}")
        widths = self.workspace.widths.get(name, [])
        for row, width in enumerate([*widths, table.shape[1]], 1):
            if width < least or (field != "gencost" and widths and width != widths[0]):
                wanted = max([least, *widths[:1]])
                raise ValueError(f"row {row} of {name} has {counted(width, 'number')}, not {wanted}")
        return table


def read_network(text: str) -> Listed:
    """The buses and the lines that are in service. Raises a ValueError that says what is wrong."""
    tables = _Tables(text)
    buses, lines = tables.get("bus", 3, [_BUS, _TYPE]), tables.get("branch", 2, [0, 1, _BR_STATUS])
    every, ids = _ids(buses), _ids(_in_service(buses))
    ends = list(zip(_ids(lines), _ids(lines[:, 1:]), strict=True))
    if stray := {end for pair in ends for end in pair} - set(every):
        raise ValueError(f"mpc.branch names the bus {min(stray)}, which mpc.bus does not have")
    live, known = lines[:, _BR_STATUS] != 0 if lines.shape[1] > _BR_STATUS else [True] * len(lines), set(ids)
    pairs = [pair for pair, on in zip(ends, live, strict=True) if on and known.issuperset(pair)]
    off = len(lines) - len(pairs) + len(every) - len(ids)
    notes = [f"left out {off} of its lines and buses, as out of service."] * bool(off)
    return Listed.of(
        ids, pairs, notes + ["left out its DC lines."] * ("mpc.dcline" in tables.workspace.values)
    )


def read_case(path: Path, encoding: str | None = None) -> Case:
    text = decode_text(path, read_bytes(path), encoding, notes := list[str]())
    if not re.search(SIGN, text):
        raise InputError(f"{path}: is no MATPOWER case of format 2, since it does not set mpc.bus.")
    try:
        case = _case(_Tables(text))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except ValueError as error:
        raise InputError(f"{path}: not valid MATPOWER: {error}.") from None
    return case._replace(notes=notes + case.notes)


def _case(tables: _Tables) -> Case:
    buses = tables.get("bus", 3, [_BUS, _TYPE, _PD, _GS])
    generators = tables.get("gen", 10, [_BUS, _GEN_STATUS, _PMAX, _PMIN])
    costs = tables.get("gencost", 5, [0, *range(3, 1000)])  # all but those of starting and stopping
    if len(costs) not in (len(generators), 2 * len(generators)):  # a second half is for reactive power
        raise ValueError(
            f"mpc.gencost has {counted(len(costs), 'row')} for {counted(len(generators), 'generator')}"
        )
    demand, every, units, running = _demand(buses), set(_ids(buses)), [], 0
    for row, (bus, generator, cost) in enumerate(zip(_ids(generators), generators, costs, strict=False), 1):
        if bus not in every:
            raise ValueError(f"generator {row} is at the bus {bus}, which mpc.bus does not have")
        if generator[_GEN_STATUS] > 0 and bus in demand:
            try:
                units += _units(bus, generator[_PMIN], generator[_PMAX], cost)
            except ValueError as error:
                raise ValueError(f"generator {row}, at bus {bus}, {error}") from None
            running += 1
    shunts = _in_service(buses)[:, _GS : _GS + 1].sum()
    note = (
        f"read {counted(running, 'generator')} in service, and a demand of {sum(demand.values()):,.8g} MW"
        + f", of which shunts draw {shunts:,.8g}" * bool(shunts)
        + ". The lines' limits and losses are left out."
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


def _in_service(buses: Floats) -> Floats:
    if len(set(buses[:, _BUS])) < len(buses):
        raise ValueError("mpc.bus lists a bus twice")
    serving: Floats = buses[buses[:, _TYPE] != _ISOLATED]
    return serving


def _demand(buses: Floats) -> dict[str, float]:
    """As in a DC power flow, a shunt draws Gs, its power at the nominal voltage."""
    buses = _in_service(buses)
    loads = buses[:, _PD] + buses[:, _GS : _GS + 1].sum(axis=1)
    if not np.isfinite(loads).all():
        raise ValueError("mpc.bus has a demand that is not finite")
    return dict(zip(_ids(buses), loads.tolist(), strict=True))


def _ids(rows: Floats) -> list[str]:
    return [f"{number:.15g}" for number in rows[:, 0]]
