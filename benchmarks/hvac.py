"""The table of docs/explanation/building.md: the agents and the usual controllers in EnergyPlus.

Each case is three runs of `tickmesh hvac --energyplus MODEL --weather CITY --start START --days 7`, summed.
`retuned` is `trim-and-respond` with `--set trim_and_respond.outdoors=[21,30]`, and `unbounded` is `agents`
with `--set agents.influence=100`. It all takes about an hour, so `--keep FILE` saves each run as it ends,
and a later call goes on from there.
"""

import argparse
import asyncio
import json
from pathlib import Path

import numpy as np

from tickmesh.hvac.building import read_controls
from tickmesh.hvac.energyplus.comparison import StudySetup
from tickmesh.hvac.energyplus.engine import bundled
from tickmesh.hvac.network import Hosting
from tickmesh.hvac.savings import fair_baseline

MODELS = {
    "medium office": "RefBldgMediumOfficeNew2004_Chicago.idf",
    "large office": "RefBldgLargeOfficeNew2004_Chicago.idf",
    "90.1 medium office": "ASHRAE901_OfficeMedium_STD2019_Denver.idf",
    "90.1 primary school": "ASHRAE901_SchoolPrimary_STD2019_Denver.idf",
}
TUNED = ["medium office, chicago", "medium office, san-francisco", "medium office, miami"]
UNTUNED = [
    "medium office, denver",
    "medium office, phoenix",
    "90.1 medium office, denver",
    "90.1 medium office, washington",
    "large office, washington",
    "90.1 primary school, phoenix",
]
USUAL = {name: (name, ()) for name in ("fixed", "trim-and-respond", "commissioned", "as-modelled")}
USUAL["retuned"] = ("trim-and-respond", ("trim_and_respond.outdoors=[21, 30]",))
ROWS = USUAL | {"agents": ("agents", ()), "unbounded": ("agents", ("agents.influence=100",))}
SUMS = ("cost", "discomfort", "humid", "occupied")


async def measure(case: str, row: str, start: str, days: int) -> dict:
    (model, city), (controller, settings) = case.split(", "), ROWS[row]
    controls = read_controls(None, settings)
    trial = await StudySetup.read(str(bundled(MODELS[model])), city, start, days, controls)
    run = await trial.run(controller, Hosting())
    moves = np.abs(np.diff([one.supply_air for one in run.rows], axis=0))
    return run.to_dict() | {"travel": float(np.nanmean(moves) * len(run.rows) / days / 24)}


def cell(run: dict) -> str:
    return f"{run['cost']:,.0f}; {run['discomfort']:,.0f}; {run['humid']:,.0f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="+", choices=TUNED + UNTUNED, default=TUNED + UNTUNED)
    parser.add_argument("--rows", nargs="+", choices=list(ROWS), default=list(ROWS))
    parser.add_argument("--starts", nargs="+", default=["01-15", "04-15", "07-15"])
    parser.add_argument("--days", type=int, default=7)
    parser.add_argument("--keep", type=Path)
    given = parser.parse_args()
    kept = json.loads(given.keep.read_text()) if given.keep and given.keep.exists() else {}

    def result(case: str, row: str, start: str) -> dict:
        if (key := f"{case}, {row}, {given.days} days from {start}") not in kept:
            kept[key] = asyncio.run(measure(case, row, start, given.days))
            if given.keep:
                given.keep.write_text(json.dumps(kept, indent=1))
        return kept[key]

    print("Each cell: cost ($); discomfort (K·h); humid (zone-hours). Then travel (K/h) and fallbacks.")
    for case in given.cases:
        print(f"\n{case} ({'tuned' if case in TUNED else 'untuned'})")
        totals = {}
        for row in given.rows:
            runs = [result(case, row, start) for start in given.starts]
            totals[row] = {"controller": row} | {key: sum(run[key] for run in runs) for key in SUMS}
            line = f"  {row:17} {cell(totals[row]):22} {np.mean([run['travel'] for run in runs]):.1f}"
            if made := [run["agreements"] for run in runs if run["agreements"]]:
                line += f"  {sum(one['fallbacks'] for one in made)} of {sum(one['count'] for one in made)}"
            print(line, flush=True)
        if "agents" in totals and (usual := [totals[row] for row in totals if row in USUAL]):
            name, comparable, change = fair_baseline(totals["agents"], usual)
            print(
                f"  agents: {change:+.1%} against {name}{'' if comparable else ', which only comes nearest'}"
            )


if __name__ == "__main__":
    main()
