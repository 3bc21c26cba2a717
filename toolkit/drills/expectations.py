"""A plan as a drill: whether it could fail, and whether it has."""

from tickmesh.coordinator.epochs.timetable import Timetable
from tickmesh.coordinator.plan import Plan
from tickmesh.protocol.errors import InputError
from tickmesh.results.result import Result
from tickmesh.results.review import Review, review


def check_expectations(plan: Plan) -> None:
    """Raise an InputError unless the plan is a drill that could fail."""
    expect = plan.scenario.expect
    if expect is None or not expect.model_dump(exclude_none=True, exclude={"ticks"}):
        raise InputError('expect: is missing. A drill needs an [expect] table, such as status = "optimal".')
    run = plan.scenario.run
    if run.endless and expect.ticks is None:
        raise InputError(
            "run.ticks: a drill must end. Give a number, or stop the endless run at expect.ticks."
        )
    if expect.ticks is not None and not run.endless:
        raise InputError('expect.ticks: stops a run with ticks = "unlimited", and this one ends by itself.')
    if expect.pace is not None and not run.period:
        raise InputError("expect.pace: is a share of the pace that run.period sets. Give a period.")
    for key in ("lost", "suspects"):
        try:
            plan.topology.numbers(getattr(expect, key) or [])
        except InputError as error:
            raise InputError(f"expect.{key}: {error}") from None


def review_drill(name: str, plan: Plan, result: Result) -> Review:
    return review(name, result, Timetable(plan).quiet_from())
