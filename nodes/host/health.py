"""What a node can say of its own estimates: their age, whom it hears, and what casts doubt on them."""

from typing import Any, Protocol

import numpy as np

from tickmesh.nodes.agreement import OVERFLOWED, PASSING_DOUBTS, PENDING, STARTING
from tickmesh.nodes.audit.auditor import Auditor
from tickmesh.nodes.engine.engine import Engine
from tickmesh.nodes.host.lease import Lease
from tickmesh.nodes.host.readings import Readings
from tickmesh.nodes.host.sampling import by_agent, decided
from tickmesh.protocol.arrays import Mask
from tickmesh.protocol.errors import agents_named, listing
from tickmesh.protocol.messages import Stop, Trouble

_QUIET = 1.0
"""Seconds without a message, after which a neighbour is called silent."""
_STALE = 3
"""Seconds or periods, whichever is longer, after which a node that has not ticked is not ready."""


class HostView(Protocol):
    """The parts of a `Host` that its health is read from."""

    engine: Engine | None
    auditor: Auditor | None
    lease: Lease
    readings: Readings
    stopped: Stop | None
    failure: Trouble | None
    ticked_at: float | None
    waiting_since: float
    linked_to: set[str]


def output(host: HostView, now: float) -> dict[str, Any]:
    """The body of `GET /estimate`."""
    view, engine, audit = health(host, now), host.engine, host.auditor and host.auditor.standing()
    bound = audit["bound"] if audit and view["taking_part"] and not audit["outdated"] else None
    view |= {"error_bound": bound, "audit": audit, "estimates": {}}
    if engine is None:
        return view
    view["estimates"] = {agent: x.tolist() for agent, x in by_agent(engine, engine.state.x).items()}
    if engine.assign.reduced:
        numbers = by_agent(engine, engine.assign.rows % engine.assign.dimension)
        view["variables"] = {agent: own.tolist() for agent, own in numbers.items()}
    return view | decided(engine)


def health(host: HostView, now: float) -> dict[str, Any]:
    """Where the node is, and whether it takes part."""
    engine, age = host.engine, None if host.ticked_at is None else max(0.0, now - host.ticked_at)
    silent = sorted({agent for agents in unheard(host, now).values() for agent in agents})
    apart = _why_apart(host, age, now)
    return {
        "tick": engine.tick if engine else None,
        "epoch": engine.assign.epoch if engine else None,
        "age": age,
        "coordinator": host.lease.hears(now),
        "silent": silent,
        "motion": engine.shift() if engine else None,
        "taking_part": apart is None,
        "doubt": apart or lasting_doubt(host, now) or _passing_doubt(host),
    }


def is_ready(view: dict[str, Any]) -> bool:
    """Whether `GET /ready` says yes to this health. A doubt that the next tick will end does not count."""
    return view["doubt"] in (None, *PASSING_DOUBTS)


def unheard(host: HostView, now: float) -> dict[str, list[str]]:
    """For each agent that has any, the neighbours that it does not hear."""
    if (engine := host.engine) is None or not len(places := np.flatnonzero(_silent(host, engine, now))):
        return {}
    assign, links = engine.assign, engine.links
    remote = [name for peer in assign.peers for name in peer.senders or [peer.name] * len(peer.links)]
    found: dict[str, set[str]] = {}
    for place in places.tolist():
        link = links.exposed[place]
        rows = links.owner[link], np.searchsorted(assign.rows, assign.link_from[link])
        own = assign.agents[engine.block.agent_of_row[rows[0]]]
        other = remote[place] if place < len(remote) else assign.agents[engine.block.agent_of_row[rows[1]]]
        found.setdefault(own, set()).add(other)
    return {agent: sorted(others) for agent, others in found.items()}


def heard_peers(host: HostView, now: float) -> list[str]:
    """The neighbouring nodes to which some link is not silent."""
    assert host.engine is not None
    silent = _silent(host, host.engine, now)
    return [peer for peer, inbox in host.engine.wire.inboxes.items() if not silent[inbox.links].all()]


def _silent(host: HostView, engine: Engine, now: float) -> Mask:
    """For each exposed link, whether its neighbour has not been heard lately."""
    silent = np.zeros(len(engine.links.exposed), dtype=bool)
    quiet = min(_QUIET, engine.assign.heal_after or _QUIET)
    if (watched := engine.watched) is not None and watched.silence is not None:
        silent |= watched.silence.lasted(quiet, engine.now)
    overdue = now - host.waiting_since > quiet + engine.assign.holdover
    for peer, inbox in engine.wire.inboxes.items():
        if peer not in host.linked_to or (peer in engine.wire.missing and (overdue or inbox.misses)):
            silent[inbox.links] = True
    return silent


def _why_apart(host: HostView, age: float | None, now: float) -> str | None:
    """Why the node is not taking part, so that its estimates say nothing of the network's. None if it is."""
    if host.stopped is not None:
        return "the run has ended"
    if host.failure is not None:
        return f"the node has stopped: {host.failure.reason}"
    if (engine := host.engine) is None or age is None:
        return "the run has not started"
    if not np.isfinite(engine.state.x).all():
        return OVERFLOWED
    grant, remote = host.lease.grant, engine.links.remote_count
    if age > _STALE * max(1.0, engine.assign.holdover, grant.period if grant else 0.0):
        return f"the last tick was {age:.0f} s ago"
    if remote and len(engine.assign.agents) == 1 and _silent(host, engine, now).all():
        return "it hears none of its neighbours"
    return None


def lasting_doubt(host: HostView, now: float) -> str | None:
    """Why the whole network may agree on a wrong value."""
    engine, readings = host.engine, host.readings
    assert engine is not None
    if readings.forgotten:
        keys = sorted(set().union(*readings.forgotten.values()))
        which = f" ({listing(keys)})" if keys else ""
        return f"the readings of {agents_named(sorted(readings.forgotten))} were lost in a restart{which}"
    if (grant := host.lease.grant) is not None and grant.impossible:
        return f"the problem has no solution: {grant.impossible}"
    if readings.stiffer is not None:
        return "a stiffer cost waits for the coordinator to choose a new step"
    # In a coupled problem, a link may be all that joins a variable's holders. It takes relays to heal that.
    healing = engine.watched if engine.assign.shared is None else None
    dead = None if healing is None else healing.transit.dead
    if (_silent(host, engine, now) & (True if dead is None else ~dead)).any():
        return "a link is silent, and has not been healed"
    return None


def _passing_doubt(host: HostView) -> str | None:
    assert host.engine is not None
    return PENDING if host.readings.next is not None else STARTING if host.engine.fresh else None
