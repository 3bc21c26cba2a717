"""`tickmesh drill --random`, and the replay of a schedule that it stored."""

import shlex
import sys
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import redirect_stdout
from functools import partial
from pathlib import Path
from typing import Any

from tickmesh.cli import drill_summaries
from tickmesh.cli.output import show, show_json
from tickmesh.deploy.logs import say
from tickmesh.deploy.parallel import parallel_map
from tickmesh.drills.junit import JunitCase, write
from tickmesh.drills.stored import document_of, schedule_of
from tickmesh.drills.trials import Trial, play, schedule_for, trials
from tickmesh.nodes.registry import load_plugins
from tickmesh.output.files import write_file
from tickmesh.output.toml_text import as_toml
from tickmesh.planning.sources import blame
from tickmesh.protocol.errors import InputError, counted
from tickmesh.readers.document import read_document

_SEEDS_PER_TASK = 10

Played = tuple[str, Trial, list[str]]
"""A schedule's name, its trial, and the arguments of `tickmesh drill` that replay it."""


def from_seeds(
    seeds: range,
    ray: str | None,
    plugins: list[str] | None,
    out: Path | None,
    junit: Path | None,
    as_json: bool,
) -> bool:
    def played(trial: Trial) -> Played:
        if out is None or trial.failure is None:
            return f"seed {trial.seed}", trial, ["--random", "1", "--seed", str(trial.seed)]
        document = document_of(schedule_for(trial.seed), trial.failure)
        write_file(path := out / f"seed-{trial.seed}.toml", as_toml(document).encode())
        return f"seed {trial.seed}", trial, [str(path)]

    if out is not None and (taken := next(out.glob("seed-*.toml"), None)):
        raise InputError(f"{taken} exists already. Move it, or give --out another folder.")
    with redirect_stdout(sys.stderr):
        load_plugins(plugins or [])
    batches = (seeds[first : first + _SEEDS_PER_TASK] for first in range(0, len(seeds), _SEEDS_PER_TASK))
    done = parallel_map(partial(trials, keep_events=len(seeds) == 1), batches, ray=ray, plugins=plugins)
    return _tell((played(trial) for batch in done for trial in batch), len(seeds), seeds[0], junit, as_json)


def from_files(paths: Sequence[Path], plugins: list[str] | None, junit: Path | None, as_json: bool) -> bool:
    with redirect_stdout(sys.stderr):
        load_plugins(plugins or [])
    schedules = []
    for path in paths:
        with blame(path):
            schedules.append(schedule_of(read_document(path)))
    done = (
        (path.stem, play(schedule, len(paths) == 1), [str(path)])
        for path, schedule in zip(paths, schedules, strict=True)
    )
    return _tell(done, len(paths), schedules[0].scenario["seed"], junit, as_json)


def _tell(done: Iterable[Played], count: int, seed: int, junit: Path | None, as_json: bool) -> bool:
    tell, cases, failures, statuses = say if as_json else show, [], list[dict[str, Any]](), Counter[str]()
    for name, trial, arguments in done:
        statuses[trial.status] += 1
        timeline, failure = drill_summaries.mishaps(trial.events), None
        if count == 1:
            tell(timeline)
        if trial.failure is not None:
            replay = shlex.join(["tickmesh", "drill", *arguments])
            failures.append({"seed": trial.seed, "failure": trial.failure, "replay": replay})
            failure = f"{trial.failure}\n  Replay it with: {replay}"
            tell(f"FAIL  {name}: {failure}")
        if junit is not None:
            cases.append(JunitCase(name, failure, trial.seconds, timeline))
        if statuses.total() % 500 == 0:
            say(f"{statuses.total():,} of {count:,} done")
    if as_json:
        show_json(
            {
                "passed": not failures,
                "schedules": count,
                "seed": seed,
                "statuses": statuses,
                "failures": failures,
            }
        )
    else:
        ended = ", ".join(f"{times:,} {status}" for status, times in statuses.most_common())
        show(
            f"{'FAIL' if failures else 'PASS'}  {counted(count, 'schedule')}, {len(failures):,} "
            f"failed ({ended})."
        )
    if junit is not None:
        write(junit, cases)
    return not failures
