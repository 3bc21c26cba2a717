"""In a drill, a container has the engine carry out those of its node's faults that the engine can."""

import asyncio
from collections.abc import Callable

from tickmesh.nodes.faults import Blackout, Hang
from tickmesh.nodes.service.server import NodeService
from tickmesh.nodes.service.settings import NodeSettings
from tickmesh.protocol.messages import Stop

_GLANCE = 0.05


class StagedNode(NodeService):
    """A node that is really disconnected in a blackout, and really paused when it hangs."""

    def __init__(self, settings: NodeSettings, ask: Callable[[str, float], None]) -> None:
        """`ask(kind, seconds)` returns when the launcher has begun that fault."""
        super().__init__(settings)
        self._ask = ask
        self._blackouts: set[int] = set()
        """Their ticks. A new address starts an epoch, which may run such a tick again."""

    async def serve(self) -> Stop:
        watching = asyncio.create_task(self._freeze_when_hung())
        try:
            return await super().serve()
        finally:
            watching.cancel()

    def go_offline(self, seconds: float) -> None:
        assert self.host.engine is not None
        if (tick := self.host.engine.tick) not in self._blackouts:
            self._blackouts.add(tick)
            self._ask(Blackout.kind, seconds)

    async def _freeze_when_hung(self) -> None:
        while not self._hangs():
            await asyncio.sleep(_GLANCE)
        self._tell(self.host.heartbeat())  # the last one may say that it waits for a neighbour
        self._ask(Hang.kind, 0)

    def _hangs(self) -> bool:
        engine = self.host.engine
        return engine is not None and any(
            (fault.kind, fault.start) == (Hang.kind, engine.tick) and len(fault.rows)
            for fault in engine.assign.faults
        )
