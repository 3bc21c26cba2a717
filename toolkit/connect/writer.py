"""Carries out the governor's orders: the command, then the heartbeat, and a line in the log for each."""

from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from time import monotonic

import orjson

from tickmesh.connect.governor import Governor, SetPointOrder
from tickmesh.connect.points import Site
from tickmesh.connect.source import PointError
from tickmesh.connect.survey import Survey
from tickmesh.connect.wiring import Wiring
from tickmesh.deploy.logs import say
from tickmesh.hvac.units import from_celsius
from tickmesh.protocol.errors import InputError

_BEATS = 1000
"""The heartbeat counts up to this even number, so that a binary one toggles throughout."""
_LAST_TRIES = 3
_WRITES_KEPT = 100
NOT_COMMANDABLE = "has no priority array, so a write could not be taken back"


def tell(text: str) -> None:
    """A terminal that has gone must not keep the set-point from being relinquished."""
    with suppress(OSError):
        say(f"{datetime.now():%Y-%m-%d %H:%M:%S} {text}")


def check_writable(site: Site) -> None:
    if "command" not in site.supply:
        raise InputError("air_handler.points.command: is missing, and --write needs it.")
    outputs = [site.supply[role] for role in ("command", "heartbeat") if role in site.supply]
    if site.bacnet.priority is None and any(point.object for point in outputs):
        raise InputError("bacnet.priority: is missing, and --write needs it. Agree on one with the operator.")


@dataclass
class Write:
    """An order for the command point, and what became of it."""

    celsius: float | None
    """None for a relinquish."""
    reason: str
    time: datetime = field(default_factory=datetime.now)
    at: float = field(default_factory=monotonic)
    done: bool = False
    failure: str | None = None


class Writer:
    def __init__(self, site: Site, wiring: Wiring, log: Path | None) -> None:
        self._site, self._wiring, self._log = site, wiring, log
        self._governor = Governor(site)
        self._beats, self._commandable = 0, False
        self.written: float | None = None
        """In °C, while we hold the set-point."""
        self.reason = "no advice has come yet"
        self.writes = deque[Write](maxlen=_WRITES_KEPT)
        self.unreleased: str | None = None
        """Why the last relinquish failed, until an order is carried out."""

    @property
    def overridden(self) -> bool:
        return self._governor.overridden

    async def follow(self, survey: Survey, advice: float | str) -> None:
        order = self._governor.order(survey, advice, monotonic())
        if order is None:
            self.reason = self._governor.reason
        elif order.celsius is None:
            await self._relinquish(order)
        elif trouble := await self._command(order, order.celsius, survey):
            self.written, self.reason = None, trouble
            await self._relinquish(self._governor.failed(trouble))

    async def close(self) -> bool:
        """Whether the set-point is the building's again."""
        for _ in range(_LAST_TRIES):
            await self._relinquish(self._governor.release("the connector is stopping"))
        return not self._governor.may_hold

    async def _command(self, order: SetPointOrder, celsius: float, survey: Survey) -> str | None:
        """Returns what went wrong."""
        unit = survey.supply["command"].unit
        assert unit is not None
        try:
            if not await self._is_commandable():
                return f"the command point {NOT_COMMANDABLE}"
            # Where the heartbeat fails, the set-point must not be taken and given up in every interval.
            if not self._governor.may_hold and (trouble := await self._beat("a command follows")):
                return trouble
            self._governor.done(order, False, now := monotonic())  # we may be stopped before the answer
            value = round(float(from_celsius(celsius, unit.name)), 4)
            with self._noted(order):
                await self._write("command", value, order.reason, str(unit))
        except PointError as error:
            return f"the command point {error}"
        self._governor.done(order, True, now)
        self.written, self.reason = None if self.overridden else celsius, order.reason
        return await self._beat("the command is fresh")

    async def _beat(self, reason: str) -> str | None:
        if "heartbeat" in self._site.supply:
            self._beats = self._beats % _BEATS + 1
            try:
                await self._write("heartbeat", self._beats, reason)
            except PointError as error:
                return f"the heartbeat point {error}"
        return None

    async def _is_commandable(self) -> bool:
        point = self._site.supply["command"]
        self._commandable = self._commandable or await self._wiring.sources[point].can_relinquish(point)
        return self._commandable

    async def _relinquish(self, order: SetPointOrder | None) -> None:
        if order is None:
            return
        self.written, self.reason = None, order.reason
        with suppress(PointError):  # the governor orders it again
            with self._noted(order):
                if await self._is_commandable():
                    await self._write("command", None, order.reason)
            self._governor.done(order, True, monotonic())
            point = self._site.supply.get("heartbeat")
            if point and self._beats and await self._wiring.sources[point].can_relinquish(point):
                await self._write("heartbeat", None, order.reason)

    @contextmanager
    def _noted(self, order: SetPointOrder) -> Iterator[None]:
        self.writes.append(write := Write(*order))
        try:
            yield
        except PointError as error:
            write.failure = str(error)
            if order.celsius is None:
                self.unreleased = write.failure
            raise
        write.done, self.unreleased = True, None

    async def _write(self, role: str, value: float | None, reason: str, unit: str | None = None) -> None:
        """The log is written first, and what cannot be logged is not sent, unless it is a relinquish."""
        point = self._site.supply[role]
        priority = self._site.bacnet.priority if point.object else None
        entry = {"role": role, "point": str(point), "value": value, "unit": unit, "priority": priority}
        if (failure := self._record(entry | {"reason": reason})) and value is not None:
            raise PointError(f"is left alone, since {self._log} cannot be written: {failure}")
        what = "relinquish" if value is None else f"write {value:g} {unit or ''}".rstrip() + " to"
        what += f" {point}{f' at priority {priority}' if priority else ''}"
        tell(f"{what}: {reason}")
        try:
            await self._wiring.sources[point].write(point, value)
        except PointError as error:
            self._record(entry | {"failed": str(error)})
            tell(f"failed to {what}: it {error}")
            raise

    def _record(self, entry: dict[str, str | float | None]) -> str | None:
        """Opened for each line, so that the log can be rotated. Returns what went wrong."""
        if self._log is not None:
            now = datetime.now().astimezone().isoformat(timespec="milliseconds")
            try:
                with self._log.open("ab") as file:
                    file.write(orjson.dumps({"time": now} | entry, option=orjson.OPT_APPEND_NEWLINE))
            except OSError as error:
                return error.strerror or str(error)
        return None
