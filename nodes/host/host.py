"""A node's logic, free of I/O: events and the time come in, actions go out.

A service reports each event to the `Host`, and a `HostDriver` carries out the actions. The same code runs
behind aiohttp, in the simulator and on the drills' virtual network.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextvars import copy_context
from typing import TYPE_CHECKING

import numpy as np

from tickmesh.nodes.audit.auditor import Auditor
from tickmesh.nodes.engine.engine import Engine, NotFinite
from tickmesh.nodes.engine.inbox import PATIENCE
from tickmesh.nodes.engine.wire import Wire
from tickmesh.nodes.host.actions import Action, Connect, GoOffline, HangUp, Post, Tell
from tickmesh.nodes.host.auditing import AuditedHost
from tickmesh.nodes.host.health import unheard
from tickmesh.nodes.host.lease import NEVER, Lease
from tickmesh.nodes.host.linking import LinkRequests
from tickmesh.nodes.host.readings import Keep, Put, Readings
from tickmesh.nodes.host.sampling import answer, by_agent, take_sample
from tickmesh.nodes.objectives import Objective, cost_of
from tickmesh.nodes.objectives.constrained import under
from tickmesh.nodes.registry import describe
from tickmesh.nodes.rules import RULES
from tickmesh.nodes.rules.base import misfit
from tickmesh.protocol import codec
from tickmesh.protocol.arrays import Floats
from tickmesh.protocol.errors import InputError, ProtocolError, TickmeshError, agents_named
from tickmesh.protocol.messages import (
    Assign,
    Coding,
    Counters,
    Grant,
    Heartbeat,
    Hello,
    Linked,
    PrivateCost,
    Question,
    Sample,
    Stop,
    ToNode,
    Trouble,
    Welcome,
)

if TYPE_CHECKING:  # other nodes load no cryptography
    from tickmesh.nodes.host.site import Site

_SILENCE = 2.0
"""Seconds without a frame, after which the connection to a silent peer is opened anew."""
_WORK_BETWEEN_BREAKS = 500_000
"""A block that waits for no other node pauses after updating so many numbers, to let its service run."""
_IN_STEP = 2
"""Ticks by which a neighbour may be ahead before a node in holdover skips forward to it."""


class Host:
    """Hosts a block of agents through the epochs of a run."""

    def __init__(
        self,
        agents: Sequence[str],
        incarnation: str,
        private: Objective | None = None,
        neighbours: Sequence[str] = (),
        kept: Mapping[str, Put] | None = None,
        keep: Keep | None = None,
        site: "Site | None" = None,
        coding: Coding | None = None,
    ) -> None:
        """`kept` has the readings that an earlier process of this node was given, and `keep` stores new
        ones."""
        self.agents = list(agents)
        self.actions: list[Action] = []
        self.wake_at = NEVER
        self.engine: Engine | None = None
        self.auditor: Auditor | None = None
        self.lease = Lease()
        self.links = LinkRequests(lambda action: self.actions.append(action))
        self.readings = Readings(kept or {}, keep)
        self.sample: Sample | None = None
        """The last one reported."""
        self.stopped: Stop | None = None
        self.failure: Trouble | None = None
        """Why the epoch's work has ended, if it has."""
        self.ticks = 0
        """Run over the node's life, also those that a new epoch has taken back."""
        self.ticked_at: float | None = None
        self.waiting_since = 0.0
        self.linked_to: set[str] = set()
        self.counts: Counter[str] = Counter()
        """Totals over the node's life, under the names of `Counters`."""
        self.waited: defaultdict[str, float] = defaultdict(float)
        """Seconds spent waiting for each peer, over the node's life."""
        self._incarnation = incarnation
        self._private, self._coding = private, coding
        self._site = site
        self._neighbours = list(neighbours)
        self._welcome: Welcome | None = None
        self._now = 0.0
        with np.errstate(all="ignore"):
            self._quiet_numpy = copy_context()
            """numpy keeps its error handling in the context, and this is quicker to enter than errstate."""
        self._work: Iterator[float] | None = None
        self._due = 0.0
        """When the last paced tick was to begin."""
        self._undisturbed_until = 0
        """The tick before which nothing needs looking at between ticks. Any event may reset it."""
        self._followed: Grant | None = None
        """The last grant that was looked at."""
        self._sample_due = False
        """Whether that grant's sample is still to be sent."""
        self._metric: Floats | None = None
        self._question: Question | None = None
        self._reported: Counter[str] = Counter()
        self._reported_waits: dict[str, float] = {}
        self._sampled: Objective | None = None

    # Events

    def hello(self, url: str) -> Hello:
        """The first message on every connection to the coordinator."""
        private, welcome, grant = None, self._welcome, self.lease.grant
        if self._private is not None:
            lower, upper = self._private.curvature()
            dimension = self._private.start().shape[1]
            private = PrivateCost(
                dimension=dimension,
                lower=float(lower.min()),
                upper=float(upper.max()),
                coding=self._coding,
                shared=coupling.shapes() if (coupling := cost_of(self._private).coupling) else None,
            )
        revised, put_keys = self.readings.revised(self.readings.changes)
        return Hello(
            agents=self.agents,
            url=url,
            incarnation=self._incarnation,
            run=welcome.run if welcome else "",
            scenario=welcome.scenario if welcome else "",
            epoch=self.engine.assign.epoch if self.engine else None,
            tick=self.engine.tick if self.engine else 0,
            granted=grant.until if grant else 0,
            private=private,
            neighbours=self._neighbours,
            linked=list(self.links.granted.values()),
            holds_over=True,
            sparse=True,
            totals=True,
            audits=True,
            site=self._site.key.public if self._site else "",
            revised=revised,
            put_keys=put_keys,
        )

    def heartbeat(self) -> Heartbeat:
        """To be sent at the interval that the `Welcome` gives."""
        return Heartbeat(
            tick=self.engine.tick if self.engine else None,
            waiting=bool(self.engine and (self.engine.wire.missing or self.sample is None)),
            adrift=self.lease.in_holdover,
        )

    def from_coordinator(self, message: ToNode, now: float) -> None:
        """Raises an InputError if a site's rows do not fit the model that it is welcomed with."""
        self.wake_at = self.lease.heard_at = now
        self._undisturbed_until = 0
        match message:
            case Welcome():
                self._welcome = message
                if self._site is not None:
                    self._site.adopt(message.model)
                self.lease.welcome(message.heartbeat)
                self.links.connected(message)
                if self.failure is not None:  # it may have happened with nobody there to tell
                    self.actions.append(Tell(self.failure))
            case Assign():
                self._work = self._epoch(
                    message, self.engine if message.holdover and not message.afresh else None
                )
                self.lease.begin(message)
                self.engine = self.sample = self.failure = None
                self._question = self._metric = self._followed = None
            case Grant():
                self.lease.take(message, now)
                if message.metric is not None:
                    self._metric = message.metric
                if self.sample and (self.sample.epoch, self.sample.tick) == (message.epoch, message.until):
                    self.actions.append(Tell(self.sample))  # the first copy was lost
            case Question() if self._site is None:
                self._question = message
            case Linked():
                self.links.take(message)
            case Stop():
                self.stopped, self._work = message, None

    def coordinator_lost(self, now: float) -> None:
        self.lease.lost()
        self.links.connected(None)
        self._undisturbed_until = 0
        self.wake_at = now

    def linked(self, peer: str) -> None:
        self.linked_to.add(peer)
        if self.auditor is not None:
            self.auditor.mend()
        if self.engine is not None and peer in self.engine.wire.inboxes:
            self.actions.extend(Post({peer: frames[peer]}) for frames in self.engine.wire.recent)

    def unlinked(self, peer: str) -> None:
        self.linked_to.discard(peer)
        if self.engine is not None and self.lease.live:
            self.engine.wire.missing.discard(peer)

    def from_peer(self, peer: str, text: bytes, now: float) -> bool:
        """Returns False if the host surely has nothing to do yet, since it waits for other frames."""
        engine = self.engine
        if engine is None or (inbox := (wire := engine.wire).inboxes.get(peer)) is None:
            return True
        try:
            if text.startswith(codec.WAVE):
                return self._take_wave(peer, text, now)
            inbox.put(codec.decode_values(text), engine.tick)
        except ProtocolError as error:
            self.counts["refused"] += 1
            if inbox.refusals.exceeded(now):
                self.actions.append(HangUp(peer, f"too many refused frames; the last: {error}"))
        missing = wire.missing
        if peer in missing and inbox.latest >= wire.moment:  # a spike is refused, and still ends the wait
            missing.remove(peer)
            self.waited[peer] += now - self.waiting_since
        return not missing or bool(self.actions)

    def _take_wave(self, peer: str, text: bytes, now: float) -> bool:
        if self.auditor is not None and self._work is not None:
            self._quiet_numpy.run(self.auditor.receive, peer, codec.decode_wave(text), now)
        return True

    def update(self, agent: str, changes: Mapping[str, object]) -> None:
        """Replace some of an agent's cost parameters from the next tick on. Raises an InputError, or the
        OSError of `keep`, and then nothing is changed."""
        if self._site is not None:
            raise InputError("a site's rows cannot change: the totals before and after would give that away.")
        if self.engine is None:
            raise InputError("this node has no cost yet: the run has not started.")
        readings, told = self.readings, self.readings.revised([agent])
        readings.accept(agent, changes, readings.updated(self.engine, agent, changes))
        self._undisturbed_until = 0
        if (news := readings.revised([agent])) != told:
            self.actions.append(Tell(Heartbeat(revised=news[0], put_keys=news[1])))

    def estimates(self) -> dict[str, Floats]:
        """Each agent's current estimate: in the reduced form, only the variables that it keeps."""
        return {} if self.engine is None else by_agent(self.engine, self.engine.state.x)

    def advance(self, now: float) -> None:
        """Do all that can be done now."""
        self._now = now
        if self._work is None:
            self.wake_at = NEVER
            return
        if self.engine is not None and self.engine.wire.missing and now < self.wake_at:
            return
        try:
            self.wake_at = self._quiet_numpy.run(next, self._work)
        except NotFinite as error:
            assert self.engine is not None
            rows = np.unique(self.engine.block.agent_of_row[error.rows])
            agents = [self.engine.assign.agents[row] for row in rows.tolist()]
            reason = f"the cost of {agents_named(agents)} gave a number that is not finite"
            self._fail(Trouble(reason=reason, broken=agents))
        except Exception as error:  # a user's rule, cost or behaviour may raise anything
            may_tell = self._site is None or isinstance(error, TickmeshError)  # it may quote a site's rows
            self._fail(
                Trouble(reason=describe(error)[:2000] if may_tell else type(error).__name__, fatal=True)
            )

    def _act(self, action: Action) -> None:
        self.actions.append(action)

    def _fail(self, trouble: Trouble) -> None:
        self.wake_at, self._work, self.failure = NEVER, None, trouble
        self.actions.append(Tell(trouble))

    # The work of an epoch. Each `yield` waits for an event, or at most until the time that it gives.

    def _epoch(self, assign: Assign, last: Engine | None) -> Iterator[float]:
        costs = self.readings.begin(assign, self._objective(assign))
        engine = self.engine = Engine(assign, costs, self.counts, last, self._masks(assign))
        del costs, last
        audited = assign.audit is not None or assign.endless
        self.auditor = (
            Auditor(engine, AuditedHost(self, engine, self._act), self.auditor) if audited else None
        )
        yield from self._connect(assign, engine.wire)
        self._report(engine, assign.tick, survey=engine.rule.takes_metric)

        wire, lease, live = engine.wire, self.lease, assign.holdover > 0
        deadline, heals = assign.deadline, assign.heal_after is not None
        if assign.heal_after is not None:
            deadline = min(deadline, assign.heal_after / PATIENCE)
        self._due = 0.0
        ticks = engine.run()
        while True:
            if engine.tick >= self._undisturbed_until:
                yield from self._between_ticks(engine)
            engine.now = self._now
            while (frames := next(ticks)) is not None:
                self.actions.append(Post(frames))
                self.waiting_since = self._now
                if live:  # to keep real time, it waits for no disconnected peer
                    wire.missing &= self.linked_to
                while wire.missing:
                    end = max(self.waiting_since, lease.granted_at) + deadline
                    if self._now >= end:
                        self._give_up(wire)
                        break
                    yield end
                engine.now = self._now
            if heals:
                self._redial(wire)
            self.ticks += 1
            self.ticked_at = self._now

    def _between_ticks(self, engine: Engine) -> Iterator[float]:
        """Wait for the next tick's permission and its time, and take up what has changed."""
        lease, readings, misbehaviours = self.lease, self.readings, engine.misbehaviours
        self._obey_coordinator(engine)
        if (auditor := self.auditor) is not None and not engine.fresh and auditor.follow(self._now):
            yield self._now
            auditor.rest(self._now)
            self._obey_coordinator(engine)
        while (period := lease.period(engine.tick, self._now)) is None:
            yield lease.lapses_at
            self._obey_coordinator(engine)
        if misbehaviours and (seconds := misbehaviours.offline(engine.tick)):
            self.actions.append(GoOffline(seconds))
        pause = misbehaviours.pause(engine.tick) if misbehaviours else 0
        stretch = min(200, 1 + _WORK_BETWEEN_BREAKS // (engine.state.x.size + engine.links.count))
        if lease.grant is not None and not (
            period or misbehaviours or engine.assign.free or lease.in_holdover
        ):
            next_break = engine.tick - engine.tick % stretch + stretch
            self._undisturbed_until = min(lease.grant.until, next_break, readings.next_change(engine.tick))
        if period or pause:
            self._due = max(self._due + period, self._now + pause)
            while self._now < self._due:
                yield self._due
        elif engine.tick % stretch == 0 or engine.assign.free:
            yield self._now
        readings.apply_due(engine)
        if auditor is not None:
            auditor.restart_if_due()

    def _connect(self, assign: Assign, wire: Wire) -> Iterator[float]:
        self.actions.append(Connect(assign.peers))
        patience = max(assign.deadline, 5.0)
        if assign.tick and assign.heal_after is not None:
            patience = 0.0 if assign.free else min(patience, assign.heal_after)
        give_up = self._now + patience
        yield self._now  # lets the driver drop connections that this epoch has outdated
        while self._now < give_up and not self.linked_to.issuperset(wire.inboxes):
            yield give_up

    def _obey_coordinator(self, engine: Engine) -> None:
        """Between two ticks: do what the coordinator has asked for."""
        grant = self.lease.grant
        if grant is not self._followed and grant is not None:
            assert self.sample is not None
            if self._sample_due and self._followed and engine.assign.free and engine.tick < grant.until:
                self._report(engine, min(engine.tick, self._followed.until), self._followed.survey)
            self._followed, self._sample_due = grant, self.sample.tick != grant.until
            if self._metric is not None:
                engine.block.metric_prox.renew(self._metric)
            if engine.tick < grant.since:
                engine.skip_to(grant.since)
        if self.lease.in_holdover and engine.wire.latest_tick > engine.tick + _IN_STEP:
            engine.skip_to(engine.wire.latest_tick)
        if self._sample_due and grant is not None and engine.tick >= grant.until:
            self._sample_due = False
            self._report(engine, grant.until, grant.survey)
        if self._question is not None:
            question, self._question = self._question, None
            self.actions.append(Tell(answer(engine, question)))

    def _masks(self, assign: Assign) -> Callable[[int], int] | None:
        if self._site is None:
            return None
        if assign.pooling is None or assign.tree is None or not RULES[assign.rule].on_tree:
            raise ProtocolError("a site sends nothing but masked totals")
        return self._site.key.masks(assign.pooling.partners, assign.epoch)

    def _objective(self, assign: Assign) -> Objective:
        if (private := self._site.objective if self._site else self._private) is None:
            if assign.cost is None:
                raise InputError("the scenario has no cost for this node, and it brought none of its own.")
            return Objective.from_cost(assign.cost)
        rows = np.array([self.agents.index(agent) for agent in assign.agents])
        objective = under(Objective.from_cost(private.to_cost().take(rows)), assign.cost)
        if why := misfit(rule := RULES[assign.rule], objective, assign.params):
            raise InputError(f'{why}. In the scenario, algorithm = {{name = "matrix-admm"}} takes any cost.')
        if rule.takes_metric and objective.sampled() and not assign.tick:
            reason = f"{rule.name} takes no mini-batches. To use them, name a rule such as nids."
            self.actions.append(Tell(Trouble(reason=reason)))
        return objective

    def _give_up(self, wire: Wire) -> None:
        for peer in sorted(wire.missing):
            self.waited[peer] += self._now - self.waiting_since
            wire.inboxes[peer].missed(self.waiting_since)
        self._redial(wire)

    def _redial(self, wire: Wire) -> None:
        """A connection can break without either end being told, so one that stays silent is opened anew."""
        for peer, inbox in wire.inboxes.items():
            if inbox.silent and peer in self.linked_to and self._now >= inbox.silent_since + _SILENCE:
                self.actions.append(HangUp(peer, f"nothing came for {self._now - inbox.silent_since:.0f} s"))
                inbox.silent_since = self._now

    def _report(self, engine: Engine, tick: int, survey: bool) -> None:
        """Send the sample for `tick`. A node that is at another tick sends its present state under that
        number, since the coordinator ignores any other."""
        readings, last = self.readings, self.sample
        for exchange in engine.exchanges:
            self.counts.update(exchange.take_traffic())
        new_costs, self._sampled = self._sampled is not engine.block.objective, engine.block.objective
        sample = take_sample(engine, last is None or new_costs, survey)
        if last is None and sample.curvature is not None:
            readings.check_tuning(engine, sample.curvature)
        if tick != engine.tick or engine.assign.free:
            sample.tick, sample.witness = tick, None
        sample.revision = readings.revision
        sample.silent = sum(inbox.silent for inbox in engine.wire.inboxes.values())
        self._redial(engine.wire)
        rerouted = engine.assign.tree is not None or engine.assign.shared is not None
        if engine.assign.endless or (rerouted and sample.silent):
            sample.unheard = unheard(self, self._now)
        if readings.stiffer is not None:
            sample.curvature, sample.retune = readings.stiffer, True
        sample.counters = Counters(**(self.counts - self._reported))
        sample.waited = {
            peer: total - self._reported_waits.get(peer, 0.0) for peer, total in self.waited.items()
        }
        self._reported, self._reported_waits = self.counts.copy(), dict(self.waited)
        self.sample = sample
        if (
            told := engine.misbehaviours.reported(sample, engine.tick, len(engine.assign.agents))
        ) is not None:
            self.actions.append(Tell(told))
