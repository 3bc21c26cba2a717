"""The faults and the changing costs and links of a run over time, and where they make a window end."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence

import numpy as np

from tickmesh.coordinator.mode import RunMode
from tickmesh.coordinator.plan import Plan, PlannedFault
from tickmesh.coordinator.topology import Topology
from tickmesh.protocol.arrays import Mask
from tickmesh.protocol.errors import agents_named, listing
from tickmesh.protocol.scenario import FaultSpec

COORDINATOR_CRASH = "coordinator-crash"
_WINDOWS = {2000: 200, 1000: 100, 0: 50}
"""A window's length, by the tick from which it holds. A long run takes fewer samples, and ends at most a
tenth late."""
_LARGE_FROM, _LARGE_WINDOWS = 500_000, {400: 400, 200: 200, 100: 100, 0: 50}
"""From so many numbers in all estimates on, taking a sample in costs the coordinator hundreds of ticks."""
_RAMP = (1, 2, 5, 10, 20)
"""The first windows are short, so that a run that blows up is stopped while it is still finite."""
_METRIC_RAMP = (5, 10, 20)
"""A rule that takes a metric has no step to blow it up. It needs early samples only for the Hessians."""
_PACED_WINDOW_SECONDS = 0.25


class Timetable:
    """The scenario's faults and those added since, and the ticks at which the run must stand."""

    def __init__(self, plan: Plan) -> None:
        self._mode, self._window = plan.mode, plan.scenario.run.window
        self.large = len(plan.topology.ids) * plan.dimension >= _LARGE_FROM
        self._ramp = _METRIC_RAMP if plan.rule.takes_metric else _RAMP
        self._new_costs = sorted({change.tick for change in plan.changes})
        self._new_links = [change.tick for change in plan.link_changes]
        self.faults = list(plan.faults)

    def stage(self, tick: int) -> int:
        """How often the scenario has changed the costs, up to and including this tick."""
        return bisect_right(self._new_costs, tick)

    def active(self, tick: int) -> list[PlannedFault]:
        return [fault for fault in self.faults if fault.spec.active(tick)]

    def crashed(self, topology: Topology, tick: int) -> Mask:
        return _union(topology, [fault for fault in self.active(tick) if fault.sort == "crash"])

    def dishonest(self, topology: Topology, tick: int) -> Mask:
        return _union(topology, [fault for fault in self.active(tick) if not fault.honest])

    def start(self, fault: PlannedFault, tick: int) -> int:
        """Add a fault to a running run. Nodes learn of it from a new epoch. Returns its number."""
        self.faults.append(_changed(fault, start=tick, restart=True))
        return len(self.faults) - 1

    def stop(self, number: int, tick: int) -> int:
        """End a fault as soon as can be, in a way that a replay repeats. Returns the tick of its end."""
        fault = self.faults[number]
        spec, stop = fault.spec, max(tick, fault.spec.start + 1)
        # Nodes learn of the stop from a new epoch, and a replay must start the same epochs.
        if spec.restart or not fault.honest or fault.sort == "crash":
            self.faults[number] = _changed(fault, stop=stop)
        elif spec.start == 0:
            self.faults[number] = _changed(fault, stop=stop, restart=True)
        else:  # `restart` would add an epoch at a start that is past, so a last tick of the fault carries it
            self.faults[number] = _changed(fault, stop=stop)
            self.faults.append(_changed(fault, start=stop, stop=stop + 1, restart=True))
        return stop

    def announcements(self, tick: int, killable: bool) -> Iterator[tuple[str, str, list[str]]]:
        """An event for each fault that starts or stops here."""
        for fault in self.faults:
            if tick != (spec := fault.spec).start and (fault.once or tick != spec.stop):
                continue
            if spec.kind != COORDINATOR_CRASH:
                yield announcement(spec, starts=tick == spec.start)
            elif not killable:
                yield "skipped", f"Only `tickmesh drill` carries out the fault {spec.kind}.", []

    def restarts_at(self, tick: int) -> bool:
        """Whether a fault needs a new epoch here. A lie breaks the rule's invariant, so its end does."""
        return any(
            ((fault.spec.restart or fault.sort == "crash") and tick in (fault.spec.start, fault.spec.stop))
            or (not fault.honest and tick == fault.spec.stop)
            for fault in self.faults
        )

    def rewires_at(self, tick: int) -> bool:
        """Whether some link is cut or mended here."""
        return any(fault.outage and tick in (fault.spec.start, fault.spec.stop) for fault in self.faults)

    def cuts_for_good(self, tick: int) -> bool:
        """Whether some link falls silent here for the rest of the run, so that its debt is never settled."""
        return any(0 < fault.spec.start == tick and lasts(fault, self._mode) for fault in self.faults)

    def changes(self) -> list[int]:
        """The ticks at which a fault starts or stops, or the scenario changes links."""
        ends = (tick for fault in self.faults for tick in (fault.spec.start, fault.spec.stop))
        return [*(tick for tick in ends if tick is not None), *self._new_links]

    def quiet_from(self) -> int:
        """The last change of a fault, link or cost within the run, before which it does not stop early."""
        last = self._mode.last_tick
        return max((tick for tick in (*self.changes(), *self._costs_before(last)) if tick < last), default=0)

    def _costs_before(self, tick: float) -> list[int]:
        return self._new_costs[max(0, (made := bisect_left(self._new_costs, tick)) - 1) : made]

    def window_end(self, tick: int, period: float, arrival: int = 0) -> int:
        """`arrival` is the tick at which the run is expected to be optimal."""
        window = self._window
        ends = self.changes()
        if window is None:
            window = _length(_LARGE_WINDOWS if self.large else _WINDOWS, tick)
            if period:
                window = max(1, min(_WINDOWS[0], int(_PACED_WINDOW_SECONDS / period)))
            ends += [*self._ramp, arrival, *self._new_costs[(made := self.stage(tick)) : made + 1]]
        ahead = [end for end in (*ends, self._mode.last_tick) if end > tick]
        return int(min([(tick // window + 1) * window, *ahead]))


def lasts(fault: PlannedFault, mode: RunMode) -> bool:
    """Whether it lets nothing pass for the rest of the run."""
    return fault.outage and (fault.spec.stop or math.inf) >= (mode.last_tick or math.inf)


def cut_links(topology: Topology, faults: Sequence[PlannedFault]) -> Mask:
    """The links on which these faults let nothing pass, one way or both."""
    cut, (first, second) = np.zeros(len(topology.edges), dtype=bool), topology.edges.T
    for fault in faults:
        if fault.outage:
            cut |= fault.touches(topology, first, second) | fault.touches(topology, second, first)
    return cut


def regular_end(tick: int) -> int:
    """The first tick from this one on at which a small run has a sample."""
    window = _length(_WINDOWS, tick)
    return -(-tick // window) * window


def _length(windows: dict[int, int], tick: int) -> int:
    return next(length for since, length in windows.items() if tick >= since)


def announcement(spec: FaultSpec, starts: bool) -> tuple[str, str, list[str]]:
    """The kind, text and agents of the event at a fault's start or stop."""
    agents, what = spec.nodes or [], f"Fault {spec.kind}"
    if spec.kind == "cut":
        links = spec.params["links"]
        what += f" on link{'s' * (len(links) > 1)} {listing(['–'.join(link) for link in links], most=3)}"
        agents = list(dict.fromkeys(end for link in links for end in link))
    elif agents:
        what += f" on {agents_named(agents)}"
    return ("fault", f"{what} starts.", agents) if starts else ("heal", f"{what} stops.", agents)


def _changed(fault: PlannedFault, **times: int) -> PlannedFault:
    return fault._replace(spec=fault.spec.model_copy(update=times))


def _union(topology: Topology, faults: list[PlannedFault]) -> Mask:
    agents = np.zeros(len(topology.ids), dtype=bool)
    for fault in faults:
        agents |= fault.agents(topology)
    return agents
