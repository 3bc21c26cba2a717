"""Holds a drill's result against its `[expect]` table."""

from dataclasses import dataclass
from math import inf
from typing import Any, NamedTuple

import numpy as np

from tickmesh.protocol.errors import counted, listing
from tickmesh.results.result import Result

BROKEN = ("diverged", "failed", "interrupted")


class Check(NamedTuple):
    key: str
    passed: bool
    text: str


@dataclass(frozen=True)
class Review:
    name: str
    result: Result
    checks: list[Check]
    recovered_in: int | None
    """Ticks from the last change of a fault or a cost until the error stayed within its bound."""

    @property
    def passed(self) -> bool:
        return all(check.passed for check in self.checks)

    def timeline(self) -> list[dict[str, Any]]:
        """The events, each with the error of the last sample before it."""
        history = self.result.history
        rows = []
        for event in self.result.events:
            sample = np.searchsorted(history.seconds, event.seconds, side="right") - 1
            error = None if sample < 0 or np.isnan(history.error[sample]) else float(history.error[sample])
            rows.append(event._asdict() | {"agents": list(event.agents), "error": error})
        return rows

    def to_dict(self) -> dict[str, Any]:
        return {
            "name": self.name,
            "passed": self.passed,
            "checks": [check._asdict() for check in self.checks],
            "recovered_in": self.recovered_in,
            "timeline": self.timeline(),
            "result": self.result.to_dict(),
        }


def review(name: str, result: Result, since: int) -> Review:
    """`since` is the tick of the last change of a fault, a link or a cost."""
    expect, run = result.scenario.expect, result.scenario.run
    assert expect is not None
    bound = run.accuracy if expect.error is None else expect.error
    recovered_in = recovery(result, since, bound)
    checks = []

    def check(key: str, passed: bool, found: str, wanted: str) -> None:
        checks.append(Check(key, passed, f"{key}: {found}; expected {wanted}"))

    if expect.status is not None:
        statuses = [expect.status] if isinstance(expect.status, str) else expect.status
        check("status", result.status in statuses, result.status, listing(statuses, last="or"))
    elif result.status in BROKEN and not (
        result.status == "interrupted" and result.ticks >= (expect.ticks or inf)
    ):
        check("status", False, result.status, "the run to reach its end")
    if expect.error is not None:
        found = "not known" if result.error is None else f"{result.error:.3g}"
        check("error", result.error is not None and result.error <= bound, found, f"at most {bound:g}")
    if expect.recover is not None:
        found = "never" if recovered_in is None else f"in {counted(recovered_in, 'tick')}"
        in_time = recovered_in is not None and recovered_in <= expect.recover
        check("recover", in_time, found, f"at most {expect.recover:,}")
    for key in ("lost", "suspects"):
        if (wanted := getattr(expect, key)) is not None:
            agents = getattr(result, key)
            check(key, set(agents) == set(wanted), listing(agents), listing(wanted))
    if expect.epochs is not None:
        epochs = len(set(result.history.epochs.tolist()))
        check("epochs", epochs <= expect.epochs, f"{epochs:,}", f"at most {expect.epochs:,}")
    if expect.pace is not None:
        pace = (
            run.period * result.ticks / (np.ptp(result.history.seconds) or inf) if len(result.history) else 0
        )
        check("pace", bool(pace >= expect.pace), f"{pace:.2f}", f"at least {expect.pace:g}")
    if expect.events is not None:
        kinds = list(dict.fromkeys(event.kind for event in result.events))
        check(
            "events",
            set(expect.events) <= set(kinds),
            listing(kinds, most=20),
            f"{listing(expect.events)} among them",
        )
    return Review(name, result, checks, recovered_in)


def recovery(result: Result, since: int, bound: float) -> int | None:
    history = result.history
    astray = np.flatnonzero(~(history.error <= bound))
    first_good = astray[-1] + 1 if len(astray) else 0
    return max(0, int(history.ticks[first_good]) - since) if first_good < len(history) else None
