"""What a program gives to a node, also before the run has started: readings, and other neighbours."""

import asyncio
from collections.abc import Callable, Mapping, Sequence

from tickmesh.nodes.host.host import Host
from tickmesh.nodes.host.readings import check_magnitudes
from tickmesh.nodes.http_client import NotReady
from tickmesh.protocol.errors import InputError, TickmeshError


class Inputs:
    """Hands them to the host. Readings that come before it has its costs are held until then."""

    def __init__(self, host: Host, pump: Callable[[], None]) -> None:
        self._host, self._pump = host, pump
        self._held: dict[tuple[str, ...], tuple[str, Mapping[str, object]]] = {}
        """By agent and keys, in the order in which they came."""
        self._refusal: TickmeshError | None = None
        self._asking: set[asyncio.Queue[str | None]] = set()
        self._left = False
        self._opened = asyncio.Event()
        """Nothing is held any longer: the run has started, or is over."""

    @property
    def over(self) -> bool:
        """The run has ended for this node, or it has left. Any thread may ask."""
        return self._host.stopped is not None or self._left

    def put(self, agent: str, keys: Mapping[str, object]) -> None:
        """Raises an InputError if the keys are wrong, and NotReady if the run has ended."""
        self._raise_refusal()
        self._require_running()
        check_magnitudes(keys)
        if self._host.engine is None:
            self._held.pop(name := (agent, *keys), None)
            self._held[name] = agent, keys
        else:
            self._update(agent, keys)
            self._pump()

    async def started(self) -> None:
        """Returns when the host has its costs, with all readings that were held."""
        await self._opened.wait()
        self._raise_refusal()
        if self._host.engine is None:
            self._require_running()

    async def link(self, agent: str, neighbours: Sequence[str]) -> None:
        """Returns when the coordinator has agreed. Raises an InputError with its reason if it does not, and
        NotReady if the run ends first."""
        self._require_running()
        answers: asyncio.Queue[str | None] = asyncio.Queue()
        key = self._host.links.ask(agent, neighbours, answers.put_nowait)
        self._asking.add(answers)
        try:
            self._pump()
            refusal = await answers.get()
        finally:
            self._host.links.withdraw(key)
            self._asking.remove(answers)
        if refusal is None:
            self._require_running()
        if refusal:
            raise InputError(f"the links of agent {agent} stay as they are: {refusal}")

    def close(self) -> None:
        """The node has left the run."""
        self._left = True
        self._opened.set()
        for answers in self._asking:
            answers.put_nowait(None)

    def release(self) -> None:
        """To be called when the host has heard from its coordinator."""
        if self._host.engine is None:
            return
        while self._held:
            agent, keys = self._held.pop(next(iter(self._held)))
            try:
                self._update(agent, keys)
            except TickmeshError as error:
                self._refusal = type(error)(f"an earlier put for agent {agent} was not taken: {error}")
            self._pump()
        self._opened.set()

    def _raise_refusal(self) -> None:
        """If a reading that was held has proved wrong, say so, once."""
        refusal, self._refusal = self._refusal, None
        if refusal is not None:
            raise refusal

    def _require_running(self) -> None:
        if (stop := self._host.stopped) is not None:
            advice = ' To keep it going, set run.ticks = "unlimited".' * (stop.status == "optimal")
            raise NotReady(f"the run has ended as {stop.status}. {stop.reason}{advice}")
        if self._left:
            raise NotReady("the node has left the run.")

    def _update(self, agent: str, keys: Mapping[str, object]) -> None:
        try:
            self._host.update(agent, keys)
        except OSError as error:
            raise NotReady(f"the state folder cannot keep the reading: {error.strerror}.") from None
