"""BACnet/IP points. They are polled: change-of-value falls silent when a device restarts."""

import asyncio
import socket
import time
from collections.abc import AsyncIterator, Awaitable
from contextlib import asynccontextmanager
from typing import Any

from bacpypes3.apdu import AbortPDU, AbortReason, ErrorRejectAbortNack
from bacpypes3.basetypes import ErrorType
from bacpypes3.pdu import Address
from bacpypes3.primitivedata import Null, ObjectIdentifier

from tickmesh.connect.addresses import bacnet_device
from tickmesh.connect.points import Bacnet, Point
from tickmesh.connect.source import PointError
from tickmesh.connect.stack import bacnet_stack
from tickmesh.connect.survey import Reading
from tickmesh.protocol.credentials import is_loopback

_BATCH = 6
"""Objects in one request. Their answer fits the 206 bytes of a small MS/TP device."""
_TRIES = 2
_INSTANCE = 4_194_302
_FLAGS = {1: "is faulted", 3: "is out of service"}
"""By bit of Status_Flags."""


class _Silence(PointError):
    pass


class _Refusal(PointError):
    pass


class BacnetPoints:
    def __init__(self, application: Any, settings: Bacnet) -> None:
        self._application, self._settings = application, settings
        self.readings: dict[Point, Reading] = {}
        self.polls: dict[str, asyncio.Task[None]] = {}
        """By device. A slow one holds up no other, and is asked one thing at a time."""

    async def refresh(self, points: list[Point]) -> None:
        devices: dict[str, list[Point]] = {}
        for point in dict.fromkeys(points):
            devices.setdefault(str(point.device), []).append(point)
        for device, its_points in devices.items():
            if device not in self.polls or self.polls[device].done():
                self.polls[device] = asyncio.create_task(self._poll(device, its_points))
        await asyncio.wait([self.polls[device] for device in devices])

    async def can_relinquish(self, point: Point) -> bool:
        address = await self._address(str(point.device))
        try:
            await _answer(self._application.read_property(address, point.object, "priority-array", 16))
        except _Refusal as error:
            if not str(error).endswith("unknown-property"):
                raise
            return False
        return True

    async def write(self, point: Point, value: float | None) -> None:
        sent = Null(()) if value is None else int(value) % 2 if "binary" in str(point.object) else value
        address, priority = await self._address(str(point.device)), self._settings.priority
        await _answer(
            self._application.write_property(address, point.object, "present-value", sent, priority=priority)
        )

    async def _address(self, text: str) -> Any:
        """Looked up each time, since a device that has a name may come back at another address."""
        device, loop = bacnet_device(text), asyncio.get_running_loop()
        try:
            async with asyncio.timeout(self._settings.timeout):
                found = await loop.getaddrinfo(device.host, None, family=socket.AF_INET)
        except OSError:
            raise _Silence(f"does not answer: the name {device.host} is unknown") from None
        host = str(found[0][4][0])
        if is_loopback(bacnet_device(self._settings.address).host) and not is_loopback(host):
            raise _Silence("is out of reach from loopback. Set bacnet.address to this machine's address")
        address = Address(f"{host}:{device.port}")
        if device.network is None:
            return address
        await self._application.nsap.update_router_references(None, address, [device.network])
        return Address(f"{device.network}:{device.station}")

    async def _poll(self, device: str, points: list[Point]) -> None:
        """If the device is silent, its last readings stand until they are stale."""
        try:
            address = await self._address(device)
            for first in range(0, len(points), _BATCH):
                batch = points[first : first + _BATCH]
                try:
                    found = await self._read_together(address, batch)
                except _Refusal:
                    found = [await self._read_singly(address, point) for point in batch]
                self.readings.update(zip(batch, map(_reading, found), strict=True))
        except _Silence as error:
            for point in points:
                self.readings.setdefault(point, Reading(problem=str(error)))

    async def _read_together(self, address: Any, points: list[Point]) -> list[dict[str, Any]]:
        objects = {ObjectIdentifier(point.object): _properties(point) for point in points}
        wanted = [part for pair in objects.items() for part in pair]
        found: dict[str, dict[str, Any]] = {str(point.object): {} for point in points}
        answer = await _answer(self._application.read_property_multiple(address, wanted))
        for identifier, name, _, value in answer or []:
            if isinstance(value, ErrorType):
                value = _Refusal(f"is refused by its device: {value.errorCode}")
            found.setdefault(str(identifier), {})[str(name)] = value
        return [found[str(point.object)] for point in points]

    async def _read_singly(self, address: Any, point: Point) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for name in _properties(point):
            try:
                found[name] = await _answer(self._application.read_property(address, point.object, name))
            except _Refusal as error:
                found[name] = error
        return found


def _properties(point: Point) -> list[str]:
    return ["present-value", "status-flags", *["units"] * ("analog" in str(point.object))]


def _reading(found: dict[str, Any]) -> Reading:
    value, flags, units = (found.get(name) for name in ("present-value", "status-flags", "units"))
    if not isinstance(value, int | float):
        return Reading(problem=str(value) if isinstance(value, _Refusal) else "has no value")
    if not isinstance(flags, list) or len(flags) < 4:
        return Reading(problem="has no status flags")
    unit = str(units) if isinstance(units, int) and str(units) != "no-units" else None
    problem = next((text for bit, text in _FLAGS.items() if flags[bit]), None)
    return Reading(float(value), unit, time.monotonic(), problem)


async def _answer(request: Awaitable[Any]) -> Any:
    try:
        answer = await request
        if isinstance(answer, ErrorRejectAbortNack):
            raise answer
    except ErrorRejectAbortNack as error:  # which is no Exception
        if isinstance(error, AbortPDU) and error.reason == AbortReason.noResponse:
            raise _Silence("does not answer") from None
        raise _Refusal(f"is refused by its device: {error.reason}") from None
    except Exception as error:  # the decoder has no error class of its own
        raise _Refusal(f"has an answer that cannot be read: {error!r}") from None
    return answer


@asynccontextmanager
async def bacnet_points(settings: Bacnet) -> AsyncIterator[BacnetPoints]:
    own = bacnet_device(settings.address)
    patience = {"apduTimeout": round(1000 * settings.timeout / _TRIES), "numberOfApduRetries": _TRIES - 1}
    with bacnet_stack(own.host, own.port, _INSTANCE, "tickmesh connect", **patience) as application:
        points = BacnetPoints(application, settings)
        try:
            yield points
        finally:
            for poll in points.polls.values():
                poll.cancel()
