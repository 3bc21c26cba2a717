"""The table of docs/explanation/building.md: a year of DOE's medium office in EnergyPlus, in three cities.

Each row is one of the runs of `tickmesh hvac --energyplus office --weather CITY --days 365`. The retuned
baseline adds `--set trim_and_respond.outdoors=[21,30]`. It all takes about an hour, so `--keep FILE` saves
each run as it ends, and a later call goes on from there.
"""

import argparse
import asyncio
import json
from pathlib import Path

import numpy as np

from tickmesh.hvac.building import read_controls
from tickmesh.hvac.energyplus.comparison import StudySetup
from tickmesh.hvac.energyplus.weather import CITIES
from tickmesh.hvac.network import Hosting

BASELINE = "trim and respond"
ROWS = {
    "fixed 55 °F": ("fixed", ()),
    BASELINE: ("trim-and-respond", ()),
    "retuned": ("trim-and-respond", ("trim_and_respond.outdoors=[21, 30]",)),
    "agents": ("agents", ()),
}


async def measure(city: str, row: str, start: str, days: int) -> dict:
    controller, settings = ROWS[row]
    trial = await StudySetup.read("office", city, start, days, read_controls(None, settings))
    run = await trial.run(controller, Hosting())
    moves = np.abs(np.diff([one.supply_air for one in run.rows], axis=0))
    return run.to_dict() | {"travel": float(np.nanmean(moves) * len(run.rows) / days / 24)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cities", nargs="+", choices=list(CITIES), default=list(CITIES))
    parser.add_argument("--rows", nargs="+", choices=list(ROWS), default=list(ROWS))
    parser.add_argument("--start", default="01-01")
    parser.add_argument("--days", type=int, default=365)
    parser.add_argument("--keep", type=Path)
    given = parser.parse_args()
    kept = json.loads(given.keep.read_text()) if given.keep and given.keep.exists() else {}

    def result(city: str, row: str) -> dict:
        if (key := f"{city}, {row}, {given.days} days from {given.start}") not in kept:
            kept[key] = asyncio.run(measure(city, row, given.start, given.days))
            if given.keep:
                given.keep.write_text(json.dumps(kept, indent=1))
        return kept[key]

    print(f"| city | controller | cost ($) | against {BASELINE} | MWh | discomfort | humid | travel (K/h) |")
    print("|---|---|--:|--:|--:|--:|--:|--:|")
    for city in given.cities:
        for row in given.rows:
            run, base = result(city, row), result(city, BASELINE)
            change = "" if row == BASELINE else f"{run['cost'] / base['cost'] - 1:+.1%}"
            print(
                f"| {city} | {row} | {run['cost']:,.0f} | {change} | {run['kwh']['total'] / 1000:.1f} "
                f"| {run['discomfort']:.0f} | {run['humid']:.0f} | {run['travel']:.1f} |",
                flush=True,
            )
    for key, run in kept.items():
        if run["agreements"]:
            print(f"{key}: {run['agreements']}")


if __name__ == "__main__":
    main()
