"""What makes a live run's estimates, or its record, less than they seem."""

from itertools import islice

import numpy as np

from tickmesh.coordinator.clock.phases import Phase
from tickmesh.coordinator.clock.view import ClockView, MemberView
from tickmesh.coordinator.epochs.timetable import cut_links
from tickmesh.coordinator.record.journal import Journal
from tickmesh.coordinator.verdict.causes import pieces_of
from tickmesh.protocol.errors import listing

_MISSED_BEATS = 2.5


def silent_nodes(clock: ClockView) -> list[MemberView]:
    """Those that are still members, but have no connection or have missed their heartbeats."""
    since = clock.now - _MISSED_BEATS * clock.welcome.heartbeat
    members = () if clock.ending else clock.members
    return [member for member in members if member.connection is None or member.heard_at < since]


def held_up(clock: ClockView) -> bool:
    """Whether no sample will come until some node is back."""
    if clock.phase in (Phase.GATHERING, Phase.RECONNECTING, Phase.RESUMING):
        return True
    silent = {member.name for member in silent_nodes(clock)}
    if clock.plan.mode.uses_stand_ins:
        return len(silent) == len(clock.members)
    return not silent.isdisjoint(clock.waiting_for())


def warnings(clock: ClockView, journal: Journal) -> list[str]:
    """Each as a clause."""
    if clock.ending is not None:
        return []
    members, called, found = clock.members, clock.members.topology.called, []
    if away := [called(member.name) for member in silent_nodes(clock)]:
        found.append(f"no word from node {listing(away, most=5)}")
    if pieces := _split(clock):
        found.append(f"{pieces}, and each seeks an answer of its own")
    pairs = [
        f"{called(agent)} does not hear {listing(list(map(called, others)), most=3)}"
        for member in members
        for agent, others in islice(member.unheard.items(), 3)
    ]
    found += pairs[:3]
    if members.forgotten:
        found.append(f"lost readings: {listing(list(map(called, sorted(members.forgotten))), most=5)}")
    if journal.trouble is not None:
        found.append(f"not recording: {journal.trouble}")
    return found


def _split(clock: ClockView) -> str | None:
    """By lost agents, cut links, or links that nodes say are silent."""
    if clock.epoch is None:
        return None
    topology, number = clock.epoch.topology, clock.epoch.topology.number
    unheard = [
        (number[agent], number[other])
        for member in clock.members
        for agent, others in member.unheard.items()
        for other in others
        if agent in number and other in number
    ]
    dead = cut_links(topology, clock.timetable.active(clock.tick))
    dead |= topology.has(np.array(unheard, dtype=np.int64))
    return pieces_of(topology.keeping(~dead)) if dead.any() or clock.gone else None
