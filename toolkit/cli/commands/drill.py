"""`tickmesh drill`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from tickmesh.cli import app
from tickmesh.cli.options import Dashboard, Hosts, Json, Plugins, Settings
from tickmesh.cli.remote import Containers, Image, Ray, check_containers
from tickmesh.protocol.errors import InputError


@app.command()
def drill(
    names: Annotated[
        list[str] | None,
        Argument(
            metavar="[FILE_OR_NAME]...", help="Scenarios with an [expect] table, shipped drills, or all."
        ),
    ] = None,
    simulate: Annotated[bool, Option("--simulate", help="Run in one process.")] = False,
    random: Annotated[
        int | None, Option("--random", min=1, metavar="N", help="Run N random fault schedules instead.")
    ] = None,
    explore: Annotated[
        int | None,
        Option("--explore", min=1, metavar="N", help="Try N fault schedules on the scenario, to break it."),
    ] = None,
    seed: Annotated[
        int | None,
        Option(
            "--seed",
            min=0,
            max=2**62,
            metavar="SEED",
            help="The random seed. By default the scenario's, or 0.",
        ),
    ] = None,
    junit: Annotated[Path | None, Option("--junit", metavar="FILE", help="Write JUnit XML here.")] = None,
    source: Annotated[bool, Option("--print", help="Print a shipped drill, to start from.")] = False,
    dashboard: Dashboard = False,
    hosts: Hosts = None,
    ray: Ray = None,
    settings: Settings = None,
    plugins: Plugins = None,
    out: Annotated[
        Path | None, Option("--out", metavar="DIR", help="Keep the run record here, or the failed schedules.")
    ] = None,
    as_json: Json = False,
    containers: Containers = False,
    image: Image = None,
) -> None:
    """Break a run on purpose, and check how it ends. With no argument, list the shipped drills."""
    check_containers(containers, image, ray)
    if random is not None:
        _refuse(
            "--random",
            FILE_OR_NAME=names,
            dashboard=dashboard,
            hosts=hosts,
            set=settings,
            explore=explore,
            print=source,
            containers=containers,
        )
    elif explore is not None:
        _refuse("--explore", dashboard=dashboard, print=source, containers=containers)
        if len(paths := _paths(names, examples=True)) != 1:
            raise InputError("--explore takes one scenario, as in: tickmesh drill plant.toml --explore 200")
    elif ray or seed is not None:
        raise InputError(f"{'--ray' if ray else '--seed'} goes with --random or --explore.")
    elif not names:
        if junit or simulate or source or out or dashboard or settings or containers:
            raise InputError("name a drill, or all. `tickmesh drill` lists them.")
        _list(as_json)
        return
    elif source:
        _refuse("--print", json=as_json, set=settings, junit=junit, out=out, containers=containers)
        _print(names)
        return
    elif simulate:
        _refuse("--simulate", dashboard=dashboard, containers=containers)
    if junit is not None:
        from tickmesh.drills.junit import check_target

        check_target(junit)
    if random is not None:
        from tickmesh.cli.random_drills import from_seeds

        passed = from_seeds(range(seed or 0, (seed or 0) + random), ray, plugins, out, junit, as_json)
    elif explore is not None:
        from tickmesh.cli import exploring

        passed = exploring.explore(
            paths[0], explore, seed, hosts, ray, settings, plugins, out, junit, as_json
        )
    elif _stored(paths := _paths(names)):
        from tickmesh.cli.random_drills import from_files

        _refuse(
            "a stored schedule",
            dashboard=dashboard,
            hosts=hosts,
            set=settings,
            out=out,
            containers=containers,
        )
        passed = from_files(paths, plugins, junit, as_json)
    else:
        passed = _drills(
            paths, simulate, dashboard, hosts, settings, plugins, out, junit, as_json, containers, image
        )
    raise Exit(not passed)


def _refuse(option: str, **others: object) -> None:
    for name, value in others.items():
        if value:
            raise InputError(f"{option} does not go with {name if name.isupper() else f'--{name}'}.")


def _paths(names: list[str] | None, examples: bool = False) -> list[Path]:
    from tickmesh.drills import SHIPPED, find
    from tickmesh.scenarios import BUILT_IN

    known = BUILT_IN.keys() - SHIPPED.keys() if examples else ()
    found = ([Path(name)] if name in known else find(name) for name in names or [])
    return list(dict.fromkeys(path for paths in found for path in paths))


def _stored(paths: list[Path]) -> bool:
    """Whether these are random schedules that were kept, and not scenarios."""
    from tickmesh.drills import SCHEDULE
    from tickmesh.readers.document import read_document

    stored = [path for path in paths if path.is_file() and SCHEDULE in read_document(path)]
    if stored and stored != paths:
        raise InputError(
            f"{stored[0]} is a stored schedule, which does not go with other drills. Run it apart."
        )
    return bool(stored)


def _list(as_json: bool) -> None:
    import tomllib

    from tickmesh.cli.output import show_json, show_table
    from tickmesh.drills import SHIPPED

    texts = {name: tomllib.loads(path.read_text("utf-8"))["description"] for name, path in SHIPPED.items()}
    if as_json:
        show_json({"drills": texts})
    else:
        show_table(
            [
                *texts.items(),
                ("attack", "The three attack drills, side by side."),
                ("live", "The drills of endless runs."),
                ("all", "Every drill above."),
            ]
        )


def _print(names: list[str]) -> None:
    from tickmesh.drills import SHIPPED
    from tickmesh.protocol.errors import unknown

    if len(names) > 1:
        raise InputError("--print takes one drill.")
    if names[0] not in SHIPPED:
        raise InputError(unknown("drill", names[0], SHIPPED))
    print(SHIPPED[names[0]].read_text("utf-8"), end="")


def _drills(
    paths: list[Path],
    simulate: bool,
    dashboard: bool,
    hosts: int | None,
    settings: list[str] | None,
    plugins: list[str] | None,
    out: Path | None,
    junit: Path | None,
    as_json: bool,
    containers: bool,
    image: str | None,
) -> bool:
    import sys
    import time
    from contextlib import redirect_stdout

    from tickmesh.cli import drill_summaries
    from tickmesh.cli.inputs import scenario_from
    from tickmesh.cli.output import show, show_json
    from tickmesh.coordinator.record.writer import require_unused
    from tickmesh.deploy.containers.docker import ready_image
    from tickmesh.deploy.logs import say
    from tickmesh.drills.expectations import check_expectations, review_drill
    from tickmesh.drills.junit import JunitCase, write
    from tickmesh.drills.runner import Drill, left_to_the_nodes, on_processes, simulated
    from tickmesh.planning.planner import make_plan
    from tickmesh.planning.sources import blame
    from tickmesh.protocol.errors import listing
    from tickmesh.running.launch import check_launch
    from tickmesh.running.simulator import require_costs

    drills: dict[str, Drill] = {}
    for path in paths:  # all are checked before the first one runs
        scenario, name = scenario_from(path, settings, plugins), path.stem
        while name in drills:
            name = f"{name}-{len(drills) + 1}"
        with blame(path), redirect_stdout(sys.stderr):
            plan = make_plan(scenario)
            check_expectations(plan)
            require_costs(plan) if simulate else check_launch(plan, hosts)
        if folder := out and (out / name if len(paths) > 1 else out):
            require_unused(folder)
        drills[name] = Drill(name, scenario, plan, folder)

    if containers:
        image = ready_image(image)
    reviews, cases = [], []
    for one in drills.values():
        began = time.monotonic()
        for note in one.plan.notes:
            say(f"note: {one.name}: {note}")
        if containers and (kinds := left_to_the_nodes(one.plan)):
            say(
                f"note: {one.name}: the nodes themselves carry out {listing(kinds)}, since the engine can "
                "only kill, pause or disconnect a whole container."
            )
        with redirect_stdout(sys.stderr):
            result = simulated(one, hosts) if simulate else on_processes(one, hosts, dashboard, image)
        reviews.append(review := review_drill(one.name, one.plan, result))
        unmet = "\n".join(check.text for check in review.checks if not check.passed)
        cases.append(
            JunitCase(one.name, unmet or None, time.monotonic() - began, drill_summaries.account(review))
        )
        (say if as_json else show)(cases[-1].output + "\n" * (len(drills) > 1))
    passed = all(review.passed for review in reviews)
    if as_json:
        show_json({"passed": passed, "drills": [review.to_dict() for review in reviews]})
    elif len(reviews) > 1:
        drill_summaries.side_by_side(reviews)
    if junit is not None:
        write(junit, cases)
    return passed
