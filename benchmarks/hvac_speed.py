"""Wall time of `tickmesh hvac`, from the start of the command to its end.

It replays a made-up log of 1,440 rows and four zones with each model, simulated and on processes, and runs
one day of the built-in building both ways. The log is to take under 20 s with --simulate.
"""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

ROWS, ZONES = 1440, 4


def write_log(folder: Path) -> list[str]:
    random, turn = np.random.default_rng(0), np.linspace(0, 2 * np.pi, ROWS)[:, None]
    need = np.sin(turn + random.uniform(0, 6, ZONES)) + random.normal(0, 0.02, (ROWS, ZONES))
    table = np.hstack(
        [68 - 10 * np.cos(turn), 55 + 15 * np.maximum(-need, 0), 200 + 400 * np.maximum(need, 0)]
    )
    lines = [",".join(["time", "mixed", *(f"{what}{zone}" for what in "tf" for zone in range(ZONES))])]
    lines += [
        f"2026-05-04 {minute // 60}:{minute % 60:02}," + ",".join(f"{value:.2f}" for value in row)
        for minute, row in enumerate(table)
    ]
    zones = {zone: {"discharge": f"t{zone}", "flow": f"f{zone}"} for zone in range(ZONES)}
    points = {"unit": "F", "time": "time", "mixed_air": "mixed", "heating": 2, "zones": zones}
    (folder / "log.csv").write_text("\n".join(lines))
    (folder / "points.json").write_text(json.dumps(points))
    return ["--log", str(folder / "log.csv"), "--points", str(folder / "points.json")]


def timed(*arguments: str) -> tuple[float, dict]:
    began = time.perf_counter()
    command = [sys.executable, "-P", "-m", "tickmesh", "hvac", *arguments, "--json"]
    printed = subprocess.run(command, capture_output=True, check=True).stdout
    return time.perf_counter() - began, json.loads(printed)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        log = write_log(Path(folder))
        for where, flags in (("simulated", ["--simulate"]), ("on processes", [])):
            for model in ("quadratic", "physical"):
                seconds, result = timed(*log, "--model", model, *flags)
                print(f"log, {model}, {where}: {seconds:.1f} s for {result['advised']:,} of {ROWS:,} rows")
            seconds, result = timed("--day", "shoulder", *flags)
            agreements = result["runs"][-1]["agreements"]
            print(
                f"building, one day, {where}: {seconds:.1f} s for {agreements['count']} agreements of "
                f"{agreements['mean_ticks']:.0f} ticks on average"
            )


if __name__ == "__main__":
    main()
