"""What MQTT messages hold: a number, a number and its unit, on or off, or JSON with one of those in it."""

import re
from typing import Any

import orjson

from tickmesh.connect.survey import Reading

_SWITCHES = {"on": 1.0, "true": 1.0, "active": 1.0, "off": 0.0, "false": 0.0, "inactive": 0.0}
_NUMBER = re.compile(r"([+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)\s*([^0-9.,\s].{0,40})?")
_UNSOUND = re.compile(
    r"(?<!no.)\b(fault|down|stale|disabled|bad|fail|err|offline|invalid|unreliable|uncertain|out.?of.?service)",
    re.IGNORECASE,
)


def decode(payload: bytes, key: str | None, at: float) -> Reading | None:
    """`key` is a dotted path into JSON. None if the message has no such key, and so is about other things."""
    text = payload.decode("utf-8-sig", errors="replace").strip()
    try:
        found: Any = orjson.loads(text)
    except ValueError:
        found = text
    beside: dict[str, Any] = {}
    if key is not None and isinstance(found, dict | list):
        for step in [key] if isinstance(found, dict) and key in found else key.split("."):
            if step not in (beside := _members(found)):
                return None
            found = beside[step]
    elif key is not None:
        return Reading(problem=f"reads {text[:40]!r}, which is no JSON object")
    if isinstance(found, dict):
        if "value" not in found:
            return Reading(problem='is a JSON object without "value". Name the reading with key')
        beside, found = found, found["value"]
    for status in (beside.get("status"), beside.get("quality")):
        if isinstance(status, str) and _UNSOUND.search(status):
            return Reading(problem=f"has the status {status[:40]!r}")
    unit = next((beside[name] for name in ("unit", "units") if isinstance(beside.get(name), str)), None)
    if isinstance(found, int | float):
        return Reading(float(found), unit, at)
    if isinstance(found, str) and found.strip().casefold() in _SWITCHES:
        return Reading(_SWITCHES[found.strip().casefold()], None, at)
    if isinstance(found, str) and (number := _NUMBER.fullmatch(found.strip())):
        return Reading(float(number[1]), number[2] or unit, at)
    return Reading(problem=f"reads {orjson.dumps(found).decode()[:40]}, which is no number")


def _members(found: object) -> dict[str, Any]:
    if isinstance(found, list):
        return {str(place): item for place, item in enumerate(found)}
    return found if isinstance(found, dict) else {}


def encode(value: float | None, key: str | None) -> bytes:
    """None is `null`, which relinquishes."""
    document: object = value
    for step in reversed(key.split(".") if key else []):
        document = {step: document}
    return orjson.dumps(document)
