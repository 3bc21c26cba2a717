"""The node service: aiohttp and the wall clock around a `Host`."""

import asyncio
import logging
import secrets
from collections.abc import Callable, Mapping, Sequence
from contextlib import AsyncExitStack

import aiohttp
from aiohttp import WSMsgType, web

from tickmesh.nodes.addresses import is_lost, is_wildcard, listen, own_host, service_url
from tickmesh.nodes.dialling import back_off, why_failed
from tickmesh.nodes.engine.wire import too_large
from tickmesh.nodes.host.driver import HostDriver
from tickmesh.nodes.host.host import Host
from tickmesh.nodes.host.lease import NEVER
from tickmesh.nodes.service.api import node_app
from tickmesh.nodes.service.channel import Channel, Socket
from tickmesh.nodes.service.heartbeat import BackupHeartbeat
from tickmesh.nodes.service.inputs import Inputs
from tickmesh.nodes.service.outputs import Outputs
from tickmesh.nodes.service.peers import Peers
from tickmesh.nodes.service.settings import NodeSettings
from tickmesh.nodes.service.state import StateFolder
from tickmesh.protocol import codec, credentials, limits
from tickmesh.protocol.errors import InputError, ProtocolError, TickmeshError
from tickmesh.protocol.messages import Leave, Peer, Stop, ToCoordinator, Trouble, Welcome

log = logging.getLogger("tickmesh.node")
_COMPLAIN_AFTER = 3.0
_COMPLAIN_EVERY = 60.0
_REDIAL_AFTER = 2.0
"""Seconds from when a live run's coordinator counts as gone until its connection is given up."""


class NodeService:
    """`await serve()` runs the node until the run ends. Cancelling it leaves the run cleanly."""

    def __init__(self, settings: NodeSettings) -> None:
        credentials.require_secret(settings.host, settings.credential)
        self._settings = settings
        incarnation = secrets.token_hex(16)
        state = None if settings.state is None else StateFolder(settings.state)
        kept, keep = (state.read(settings.agents), state.write) if state else ({}, None)
        if kept:
            log.info("node %s goes on from the readings in %s", settings.agents[0], settings.state)
        self.host = Host(
            settings.agents,
            incarnation,
            settings.private,
            settings.neighbours,
            kept,
            keep,
            settings.site,
            settings.coding,
        )
        self._driver = HostDriver(self.host, self._tell, self)
        self.inputs = Inputs(self.host, self._pump)
        self.outputs = Outputs(self.host)
        self.on_listening: Callable[[], None] = lambda: None
        self.port = 0
        self.url = ""
        """Where neighbours find this node, once it has reached the coordinator."""
        self.unreachable = ""
        """If other machines cannot dial that address, a sentence that says so, and what to do."""
        self._advertised()
        self.backup_heartbeat = BackupHeartbeat(
            settings.coordinator, settings.credential, incarnation, settings.client_tls
        )
        self._channel: Channel | None = None
        self._timer: asyncio.TimerHandle | None = None
        self._timer_at = NEVER
        self._frame_bytes = limits.FRAME_BYTES
        self._offline_until = 0.0

    async def serve(self) -> Stop:
        settings = self._settings
        self._loop = asyncio.get_running_loop()
        async with AsyncExitStack() as stack:
            connector = aiohttp.TCPConnector(limit=0, use_dns_cache=False)
            session = await stack.enter_async_context(aiohttp.ClientSession(connector=connector))
            self._peers = Peers(self.host, session, settings.client_tls, self._pump)
            app = node_app(
                self.host, settings.credential, self._peers.accept, self._pump, self.outputs, self.inputs
            )
            runner = web.AppRunner(app, access_log=None, shutdown_timeout=0.2)
            await runner.setup()
            stack.push_async_callback(runner.cleanup)
            stack.push_async_callback(self._peers.close)
            stack.callback(self.outputs.close)
            stack.callback(self.backup_heartbeat.stop)
            stack.callback(self._set_timer, NEVER)
            stack.callback(self.inputs.close)
            listener = listen(settings.host, settings.port)
            self.port = listener.getsockname()[1]
            await web.SockSite(runner, listener, ssl_context=settings.server_tls, backlog=4096).start()
            self.on_listening()
            return await self._follow(session)

    def awaited(self) -> str:
        """What keeps the run from starting, as a clause."""
        if self._channel is None:
            return f"the coordinator at {self._settings.coordinator} does not answer"
        return "the coordinator waits for other nodes"

    def _pump(self) -> None:
        self._driver.pump(self._loop.time())
        self.outputs.notify()
        # Deadlines move later with every tick; waking too early is harmless and cheaper than a new timer.
        if self.host.wake_at < self._timer_at:
            self._set_timer(self.host.wake_at)

    def _set_timer(self, when: float) -> None:
        if self._timer is not None:
            self._timer.cancel()
        self._timer_at = when
        self._timer = None if when == NEVER else self._loop.call_at(when, self._wake)

    def _wake(self) -> None:
        self._timer_at = NEVER
        self._pump()

    # The host's actions

    def _tell(self, message: ToCoordinator) -> None:
        if self._channel is None:
            return
        if len(text := codec.encode(message)) > self._frame_bytes:
            reason = too_large(f"its {message.type}", len(text), self._frame_bytes)
            text = codec.encode(Trouble(reason=reason, fatal=True))
        self._channel.send(text)

    def post(self, frames: Mapping[str, bytes]) -> None:
        self._peers.post(frames)

    def connect(self, peers: Sequence[Peer]) -> None:
        if self.host.stopped is None:
            self._peers.connect([self._secured(peer) for peer in peers])

    def _secured(self, peer: Peer) -> Peer:
        """A node with TLS never dials in the clear, whatever its neighbour advertises."""
        if self._settings.server_tls is None:
            return peer
        return peer.model_copy(update={"url": f"https://{peer.url.partition('://')[2]}"})

    def hang_up(self, peer: str, reason: str) -> None:
        log.warning("node %s closes its link to node %s: %s", self.host.agents[0], peer, reason)
        self._peers.hang_up(peer)

    def go_offline(self, seconds: float) -> None:
        assert self.host.engine is not None
        self._offline_until = self._loop.time() + seconds
        self.backup_heartbeat.mute(seconds)
        self._peers.connect([])
        self._loop.call_later(seconds, self.connect, self.host.engine.assign.peers)
        if self._channel is not None:
            self._closing = asyncio.create_task(self._channel.close())

    # The connection to the coordinator

    async def _follow(self, session: aiohttp.ClientSession) -> Stop:
        """Stay connected to the coordinator, through its restarts, until it says stop."""
        settings = self._settings
        pauses, last_seen, complain_after = back_off(), self._loop.time(), _COMPLAIN_AFTER
        while self.host.stopped is None:
            try:
                async with asyncio.timeout(10):
                    socket = await session.ws_connect(
                        f"{settings.coordinator}/node",
                        headers=credentials.authorization(settings.credential),
                        max_msg_size=limits.ASSIGNMENT_BYTES,
                        heartbeat=30,
                        decode_text=False,
                        ssl=settings.client_tls or True,
                    )
            except (aiohttp.ClientError, OSError) as error:
                waited = self._loop.time() - last_seen
                self._give_up_if_hopeless(error, waited)
                if waited > complain_after:
                    complain_after += _COMPLAIN_EVERY
                    text = "node %s is waiting for the coordinator at %s: %s"
                    log.warning(text, settings.agents[0], settings.coordinator, why_failed(error))
            else:
                if await self._converse(socket):
                    pauses, complain_after = back_off(), _COMPLAIN_AFTER
                    last_seen = self.host.lease.heard_at if self.host.lease.live else self._loop.time()
                elif self.host.stopped is None:
                    self._give_up_if_hopeless(
                        aiohttp.ServerDisconnectedError(), self._loop.time() - last_seen
                    )
            await asyncio.sleep(max(next(pauses), self._offline_until - self._loop.time()))
        return self.host.stopped

    def _give_up_if_hopeless(self, error: Exception, waited: float) -> None:
        where = f"the coordinator at {self._settings.coordinator}"
        if isinstance(error, aiohttp.ClientResponseError) and error.status in (401, 403):
            what = "refused the credential" if self._settings.credential else "needs a credential"
            raise InputError(
                f"{where} {what}. Set {credentials.SECRET_VARIABLE} to what `tickmesh token` issues."
            ) from None
        if isinstance(error, aiohttp.ClientConnectorCertificateError | aiohttp.InvalidURL):
            raise InputError(f"cannot use {where}: {why_failed(error)}") from None
        if waited > self._settings.patience:
            raise TickmeshError(f"could not reach {where} for {waited:.0f} s: {why_failed(error)}") from None

    def _advertised(self, outgoing: str | None = None) -> str:
        settings = self._settings
        address = settings.advertise or own_host(settings.host, outgoing)
        return service_url(address, "--advertise", self.port, settings.server_tls is not None)

    def _announce(self, outgoing: str) -> None:
        settings = self._settings
        if (url := self._advertised(outgoing)) == self.url:
            return
        self.url, local = url, credentials.is_loopback(outgoing)
        log.info("node %s at %s", settings.agents[0], self.url)
        if settings.advertise is None and credentials.is_loopback(settings.host) and not local:
            self.unreachable = f"Other machines cannot dial {url}. Set --host or TICKMESH_HOST to 0.0.0.0."
            log.warning("%s", self.unreachable)
        elif settings.advertise is None and is_wildcard(settings.host) and local:
            log.warning("Other machines cannot dial that address. Pass --advertise with this one's name.")

    async def _converse(self, socket: Socket) -> bool:
        """Returns whether the coordinator welcomed the node."""
        self._announce(outgoing := socket.get_extra_info("sockname", ("127.0.0.1",))[0])
        channel = self._channel = Channel(socket)
        channel.send(codec.encode(self.host.hello(self.url)))
        beating = None
        try:
            while self.host.stopped is None and (text := await self._receive(socket)) is not None:
                message = codec.decode_to_node(text)
                if isinstance(message, Welcome) and beating is None:
                    self._frame_bytes = message.frame_bytes
                    self.backup_heartbeat.start(message.heartbeat)
                    beating = asyncio.create_task(self._beat(channel, message.heartbeat, outgoing))
                self.host.from_coordinator(message, self._loop.time())
                self._pump()
                self.inputs.release()
        except (asyncio.CancelledError, InputError):
            channel.send(codec.encode(Leave()))
            raise
        except ProtocolError as error:
            raise TickmeshError(f"the coordinator at {self._settings.coordinator} sent a {error}") from None
        finally:
            if beating is not None:
                beating.cancel()
            self._channel = None
            self.host.coordinator_lost(self._loop.time())
            await channel.close()
        self._pump()
        return beating is not None

    async def _receive(self, socket: Socket) -> bytes | None:
        """The next frame, or None once the connection has closed or, in a live run, stayed silent."""
        lease, now = self.host.lease, self._loop.time
        began = now()
        while True:
            try:
                frame = await socket.receive(_REDIAL_AFTER if lease.live else None)
            except TimeoutError:
                # If the timeout came late, this process was frozen, and the coordinator may be fine.
                if began + _REDIAL_AFTER < now() - 1 or now() < lease.lapses_at + _REDIAL_AFTER:
                    began = now()
                    continue
                return None
            if getattr(frame.data, "code", None) == aiohttp.WSCloseCode.MESSAGE_TOO_BIG:
                raise InputError(
                    f"this node's assignment is larger than {limits.ASSIGNMENT_BYTES / 2**20:,.0f} MiB. "
                    "Spread the agents over more nodes, or give each node its own --objective."
                )
            return frame.data if frame.type is WSMsgType.TEXT else None

    async def _beat(self, channel: Channel, interval: float, outgoing: str) -> None:
        while not is_lost(outgoing):
            await asyncio.sleep(interval)
            self.backup_heartbeat.beat()
            channel.send(codec.encode(self.host.heartbeat()))
        # Connections from that address are dead, and TCP would take many minutes to say so.
        self._peers.reconnect()
        await channel.close()
