"""Brings the `Progress` that an earlier release stored into today's form.

Version 1 has no key `version`. What it lacks gets the defaults of today's dataclasses.
"""

from typing import Any

import orjson

from tickmesh.coordinator.checkpoint import Roster
from tickmesh.coordinator.clock.state import Restart


def migrated(progress: bytes, roster: Roster, tick: int) -> bytes:
    """`tick` is that of the commit which it was stored with."""
    old = orjson.loads(progress)
    if "version" in old:
        return progress
    clock = {key: old[key] for key in ("period", "verdict", "startup")} | {
        "restart": Restart.WARM if old["outdated"] else Restart.NONE,
        "next_epoch": roster.epoch + 1,
        "faults_applied_to": tick - 1 if tick > roster.since else tick,
    }
    return orjson.dumps(
        {
            "version": 2,
            "clock": clock,
            "members": {key: old.get(key, []) for key in ("revised", "forgotten")},
            "tracker": _tracker(old["assessor"], tick),
            "metric": old.get("survey") and _metric(*old["survey"]),
        }
    )


def _tracker(old: dict[str, Any], tick: int) -> dict[str, Any]:
    measurement, history, detector = old.pop("reading"), old.pop("judge"), old.pop("watch", None)
    history = dict(zip(("baseline", "growing", "motion", "spans", "open_span"), history, strict=True))
    return old | {
        "measurement": measurement,
        "history": history | {"tick": tick, "measurement": measurement},
        "detector": detector
        and dict(zip(("rows", "pressed_since", "links", "heard"), detector, strict=True)),
    }


def _metric(changes: int, revisions: int, began: int, due: int | None, secant: Any = None) -> dict[str, Any]:
    return {
        "changes": changes,
        "revisions": revisions,
        "began": began,
        "due": "Infinity" if due is None else due,
        "secant_point": secant,
    }
