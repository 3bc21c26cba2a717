"""Runs on the drills' virtual network, with things done to them at given ticks."""

import numpy as np

import tickmesh
from tickmesh import Objective
from tickmesh.coordinator.entries import Commit, Event
from tickmesh.deploy.local import blocks
from tickmesh.drills.virtual import VirtualNetwork
from tickmesh.drills.wires import Timeline
from tickmesh.nodes.host.health import health, output
from tickmesh.nodes.trust import Judge, NotReady
from tickmesh.planning.planner import make_plan


def network(document, at=None, hosts=None, out=None, seed=0):
    """`at` maps a tick to a function of the network, which is called in the window after that commit."""
    waiting, timeline = dict(at or {}), Timeline(seed)

    def observe(entry):
        if isinstance(entry, Commit) and entry.point.tick in waiting:
            timeline.after(timeline.random.uniform(0, 0.01), waiting.pop(entry.point.tick), made)

    plan = make_plan(tickmesh.scenario(document))
    made = VirtualNetwork(plan, timeline, out, [observe])
    for agents in blocks(plan.topology.ids, hosts):
        made.add(agents)
    return made


def play(document, at=None, **options):
    return network(document, at, **options).run(patience=600)


def private_network(document, out=None):
    """Two nodes bring the costs themselves, so the coordinator knows no optimum."""
    known = make_plan(tickmesh.scenario(document))
    plan = make_plan(tickmesh.scenario(document, objective={"kind": "private", "dimension": known.dimension}))
    made = VirtualNetwork(plan, Timeline(0), out)
    for numbers in np.array_split(np.arange(len(plan.topology.ids)), 2):
        made.add(plan.topology.named(numbers), Objective.from_cost(known.cost.take(numbers)))
    return made


def in_private(document):
    return private_network(document).run(patience=600)


def kinds(result):
    return [event.kind for event in result.events]


class Plant:
    """A live run that a test lets go on for some virtual seconds at a time."""

    def __init__(self, document, nodes=None, out=None, seed=0, **run):
        run = {"ticks": "unlimited", "period": 0.02} | document.get("run", {}) | run
        self.plan = make_plan(tickmesh.scenario(document | {"run": run}))
        self.entries = []
        self.network = VirtualNetwork(self.plan, Timeline(seed), out, [self.entries.append])
        self.nodes = self.network.nodes
        for agents in nodes or blocks(self.plan.topology.ids, None):
            self.network.add(agents)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        if self.network.session:
            self.network.session.close()

    @property
    def clock(self):
        return self.network.session.clock

    def wait(self, seconds):
        timeline, over = self.network.timeline, []
        timeline.after(seconds, over.append, True)
        while not over:
            timeline.step()

    def put(self, agent, **keys):
        node = next(node for node in self.nodes.values() if agent in node.host.agents)
        node.do(node.host.update, agent, keys)

    def health(self, name):
        return health(self.nodes[name].host, self.network.timeline.now)

    def read(self, tolerance=1e-6, names=None):
        """What a `Client` of the living nodes is given: an estimate, or the NotReady."""
        now = self.network.timeline.now
        living = names or [name for name, node in self.nodes.items() if node.alive]
        try:
            return Judge(tolerance, len(living) // 2 + 1, 5).trusted(
                {name: output(self.nodes[name].host, now) for name in living}
            )
        except NotReady as why:
            return why

    def error(self, optimum, without=()):
        """Of the living nodes' own estimates."""
        hosts = [node.host for name, node in self.nodes.items() if node.alive and name not in without]
        return max(np.abs(x - optimum).max() for host in hosts for x in host.estimates().values())

    def events(self, kind):
        return [entry for entry in self.entries if isinstance(entry, Event) and entry.kind == kind]
