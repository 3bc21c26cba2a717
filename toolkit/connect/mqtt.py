"""MQTT points. MQTT has no priorities, so `null` stands for a relinquish, and is also our will."""

import asyncio
import math
import os
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path

import aiomqtt

from tickmesh.connect.addresses import mqtt_broker
from tickmesh.connect.payloads import decode, encode
from tickmesh.connect.points import Mqtt, Point
from tickmesh.connect.source import PointError
from tickmesh.connect.survey import Reading
from tickmesh.deploy.tls import client_context

PASSWORD_VARIABLE = "TICKMESH_MQTT_PASSWORD"
_TIMEOUT, _KEEPALIVE, _RETRY = 5.0, 15, 1.0
_RETAINED = "has only a retained message, of unknown age. If it is published on change, give it hold = true"


class MqttPoints:
    def __init__(self, settings: Mqtt, inputs: list[Point], command: Point | None) -> None:
        """`command` is relinquished by the broker if we vanish."""
        self._settings, self._broker = settings, mqtt_broker(settings.broker)
        self._tls = client_context(Path(settings.ca) if settings.ca else None) if self._broker.tls else None
        self._will = aiomqtt.Will(str(command.topic), encode(None, command.key), 1) if command else None
        self._topics: dict[str, list[Point]] = {}
        for point in dict.fromkeys(inputs):
            self._topics.setdefault(str(point.topic), []).append(point)
        self.readings: dict[Point, Reading] = {}
        self._heard: set[Point] = set()
        self._client: aiomqtt.Client | None = None
        self._failure: str | None = None
        self._news = asyncio.Event()

    async def refresh(self, points: list[Point]) -> None:
        """Messages come by themselves. Only a point's first is waited for."""
        waiting = {point for point in points if point.topic in self._topics}
        while self._failure is None and not (self._client and waiting <= self._heard):
            self._news.clear()
            await self._news.wait()

    async def can_relinquish(self, point: Point) -> bool:
        self._connected()
        return True

    async def write(self, point: Point, value: float | None) -> None:
        try:
            await self._connected().publish(str(point.topic), encode(value, point.key), qos=1)
        except aiomqtt.MqttError as error:
            raise PointError(f"was not taken by the broker: {error}") from None

    def _connected(self) -> aiomqtt.Client:
        if self._client is None:
            raise PointError(self._failure or "has no connection to the broker yet")
        return self._client

    async def listen(self) -> None:
        """Each connection has a new client, so that no write of an earlier one is sent late."""
        while True:
            try:
                async with self._new_client() as client:
                    if self._topics:
                        await client.subscribe([(topic, 0) for topic in self._topics])
                    self._client, self._failure = client, None
                    self._explain(list(self._topics), "has not been heard from")
                    async for message in client.messages:
                        self._receive(message)
            except Exception as error:  # whatever it is, held readings must not pass for fresh
                self._client, self._failure = None, f"has no connection to {self._settings.broker}: {error}"
                now = time.monotonic()
                for point in self._heard:  # what is held begins to age, since its change would be missed
                    self.readings[point] = self.readings[point]._replace(at=min(self.readings[point].at, now))
                self._explain(list(self._topics), self._failure)
            await asyncio.sleep(_RETRY)

    def _new_client(self) -> aiomqtt.Client:
        return aiomqtt.Client(
            self._broker.host,
            self._broker.port,
            username=self._settings.username,
            password=os.environ.get(PASSWORD_VARIABLE) or None,
            tls_context=self._tls,
            will=self._will,
            timeout=_TIMEOUT,
            keepalive=_KEEPALIVE,
        )

    def _explain(self, topics: list[str], problem: str) -> None:
        """Say why there is no reading, for each point that has never had one."""
        for point in (point for topic in topics for point in self._topics[topic]):
            if point not in self._heard:
                self.readings[point] = Reading(problem=problem)
        self._news.set()

    def _receive(self, message: aiomqtt.Message) -> None:
        for point in self._topics.get(message.topic.value, []):
            reading = decode(message.payload, point.key, math.inf if point.hold else time.monotonic())
            if reading is not None and (point.hold or not message.retain):
                self.readings[point] = reading
                self._heard.add(point)
            elif point not in self._heard:
                lacking = f"has no key {point.key!r} in its messages"
                self.readings[point] = Reading(problem=lacking if reading is None else _RETAINED)
        self._news.set()


@asynccontextmanager
async def mqtt_points(
    settings: Mqtt, inputs: list[Point], command: Point | None
) -> AsyncIterator[MqttPoints]:
    points = MqttPoints(settings, inputs, command)
    listening = asyncio.create_task(points.listen())
    try:
        yield points
    finally:
        while listening.cancel():  # aiomqtt can swallow a cancellation that comes together with an answer
            await asyncio.wait([listening], timeout=_TIMEOUT)
