"""The graph of a run as arrays. An agent's number is its place in `ids`, and never changes."""

import math
import zlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np

from tickmesh.protocol.arrays import Floats, Ints, Mask
from tickmesh.protocol.errors import InputError, agents_named, unknown


@dataclass(frozen=True, eq=False)
class Topology:
    """The agents, which of them are present, and the links between those."""

    ids: Sequence[str]
    edges: Ints
    """A row for each link between present agents, the smaller number first, sorted."""
    strength: Floats
    """For each link, the factor on its weight: below 1 for a weak gateway."""
    present: Mask
    labels: Sequence[str] | None = None
    """What a graph file calls each agent, or else its id. They may repeat. None if the file has none."""
    places: Floats | None = None
    """Each agent's x and y in a drawing, with y upwards; NaN where it has none. None if no agent has."""
    one_way: Ints | None = None
    """In a directed graph, a row (from, to) for each link that leads only that way. Else None."""

    @classmethod
    def build(cls, ids: Sequence[str], edges: Ints, strength: Floats | None = None) -> "Topology":
        """From pairs of numbers in any order. Parallel links are merged and self-loops dropped."""
        edges = edges.reshape(-1, 2).astype(np.int64)
        low, high = edges.min(axis=1), edges.max(axis=1)
        proper = np.flatnonzero(low != high)
        kept = proper[np.unique((low * len(ids) + high)[proper], return_index=True)[1]]
        strength = np.ones(len(kept)) if strength is None else strength[kept]
        return cls(ids, np.column_stack([low[kept], high[kept]]), strength, np.ones(len(ids), dtype=bool))

    def relinked(self, edges: Ints, strength: Floats | None = None) -> "Topology":
        """The same agents with other links."""
        return replace(Topology.build(self.ids, edges, strength), labels=self.labels, places=self.places)

    def with_edges(self, pairs: Ints) -> "Topology":
        """The graph with just these links. Those that it has already keep their strength."""
        kept = self.has(pairs)
        made = Topology.build(
            self.ids,
            np.concatenate([self.edges[kept], pairs]),
            np.r_[self.strength[kept], np.ones(len(pairs))],
        )
        same = np.array_equal(made.edges, self.edges)
        return self if same else replace(self, edges=made.edges, strength=made.strength)

    def with_named(self, links: Iterable[Sequence[str]]) -> "Topology":
        """The graph with these links too, as far as it has their agents."""
        pairs = [self.numbers(link) for link in links if self.number.keys() >= set(link)]
        return self.with_edges(np.vstack([self.edges, *pairs])) if pairs else self

    def directed_by(self, arrows: Ints) -> "Topology":
        """The graph whose links lead only along these rows (from, to)."""
        size = len(self.ids)
        alone = ~np.isin(arrows @ [1, size], arrows @ [size, 1])
        return replace(self, one_way=np.unique(arrows[alone], axis=0))

    def leads(self, sender: Ints, listener: Ints) -> Mask:
        """For the two ends of some links: whether messages pass that way."""
        if self.one_way is None:
            return np.ones(len(sender), dtype=bool)
        return ~np.isin(listener * len(self.ids) + sender, self.one_way @ [len(self.ids), 1])

    @cached_property
    def arrows(self) -> Ints:
        """A row (from, to) for each way in which messages pass."""
        both = np.concatenate([self.edges, self.edges[:, ::-1]])
        arrows: Ints = both[self.leads(*both.T)]
        return arrows

    def matrix(self, pairs: Ints) -> Any:
        """A sparse one, for scipy's graph searches, with a 1 at each of these rows (from, to)."""
        from scipy.sparse import coo_array

        size = len(self.ids)
        return coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(size, size)).tocsr()

    def part(self, kept: Mask) -> "Topology":
        """The graph of these agents alone, numbered anew."""
        among, number = self.among(kept), np.cumsum(kept) - 1
        return replace(
            Topology.build(self.named(kept), number[among.edges], among.strength),
            labels=None if self.labels is None else list(compress(self.labels, kept)),
            places=None if self.places is None else self.places[kept],
            one_way=None if self.one_way is None else number[self.one_way[kept[self.one_way].all(axis=1)]],
        )

    def points(self, most: int | None = None) -> list[list[float] | None] | None:
        """The first places, as JSON holds them."""
        if self.places is None:
            return None
        return [None if math.isnan(x) else [x, y] for x, y in self.places[:most].tolist()]

    def described(
        self, labels: Sequence[str] | None, points: Sequence[Sequence[float] | None] | None
    ) -> "Topology":
        """The graph with labels and `points` for its first agents. Those that joined later have none."""
        size, places = len(self.ids), None
        if points is not None:
            padded = [*points[:size], *[None] * (size - len(points))]
            places = np.array([point or (np.nan, np.nan) for point in padded]).reshape(-1, 2)
        labels = None if labels is None else [*labels[:size], *self.ids[len(labels) :]]
        return replace(self, labels=labels, places=places)

    @cached_property
    def number(self) -> dict[str, int]:
        return {agent: number for number, agent in enumerate(self.ids)}

    def numbers(self, agents: Iterable[str]) -> Ints:
        try:
            return np.array([self.number[agent] for agent in agents], dtype=np.int64)
        except KeyError as error:
            raise InputError(unknown("agent", error.args[0], self.ids[:1000])) from None

    def named(self, which: Ints | Mask) -> list[str]:
        """The ids of some numbers, or of a mask."""
        numbers = np.flatnonzero(which) if which.dtype == bool else which
        return [self.ids[number] for number in numbers.tolist()]

    def called(self, agent: str) -> str:
        """An agent as people know it: by any label, with its id, since labels may repeat."""
        label = agent if self.labels is None or agent not in self.number else self.labels[self.number[agent]]
        return agent if label == agent else f"{label} ({agent})"

    @cached_property
    def degree(self) -> Ints:
        return np.bincount(self.edges.ravel(), minlength=len(self.ids))

    @cached_property
    def checksum(self) -> int:
        """Of the links."""
        return zlib.crc32(self.edges.tobytes())

    def neighbours(self, agent: str) -> list[str]:
        own = self.edges == self.number[agent]
        return self.named(np.sort(self.edges[own[:, ::-1]]))

    def among(self, present: Mask) -> "Topology":
        """The graph that is left when only these agents take part."""
        return (
            self
            if np.array_equal(present, self.present)
            else self.keeping(present[self.edges[:, 0]] & present[self.edges[:, 1]], present)
        )

    def keeping(self, links: Mask, present: Mask | None = None) -> "Topology":
        """The graph with only these links."""
        present = self.present if present is None else present
        return replace(self, edges=self.edges[links], strength=self.strength[links], present=present)

    def joined_by(self, agents: Sequence[str], neighbours: Sequence[str]) -> "Topology":
        """The graph with new agents, each linked to all of `neighbours`."""
        new = np.arange(len(self.ids), len(self.ids) + len(agents))
        links = np.stack(np.meshgrid(self.numbers(neighbours), new), axis=-1).reshape(-1, 2)
        strength = np.concatenate([self.strength, np.ones(len(links))])
        joined = Topology.build([*self.ids, *agents], np.concatenate([self.edges, links]), strength)
        return replace(joined, one_way=self.one_way).described(self.labels, self.points())

    def has(self, pairs: Ints) -> Mask:
        """For each link, whether it is among these pairs of numbers."""
        pairs, size = pairs.reshape(-1, 2), len(self.ids)
        return np.isin(self.edges @ [size, 1], pairs.min(axis=1) * size + pairs.max(axis=1))

    def pieces(self) -> list[Ints]:
        """The numbers in each piece within which all can reach all, the largest first."""
        label = self._joined() if self.one_way is None else self._strongly_joined()
        numbers = np.flatnonzero(self.present)
        numbers = numbers[np.argsort(label[numbers], kind="stable")]
        return sorted(np.split(numbers, np.flatnonzero(np.diff(label[numbers])) + 1), key=len, reverse=True)

    def require_as_connected_as(self, before: "Topology") -> None:
        """Raise an InputError if agents that had a path to each other have none."""
        had, label = before.pieces(), np.zeros(len(self.ids), dtype=np.int64)
        for index, piece in enumerate(self.pieces()):
            label[piece] = index
        for piece in had:
            if len(piece) and len(apart := piece[label[piece] != label[piece].min()]):
                raise InputError(
                    f"that would split the graph, and leave {agents_named(self.named(apart))} with no path "
                    "to the rest."
                )

    def _strongly_joined(self) -> Ints:
        from scipy.sparse import csgraph

        label = csgraph.connected_components(self.matrix(self.arrows), connection="strong")[1]
        first: Ints = np.unique(label, return_index=True)[1][label]
        return first

    def _joined(self) -> Ints:
        label = np.arange(len(self.ids))
        first, second = self.edges.T
        while (apart := label[first] != label[second]).any():
            first, second = first[apart], second[apart]
            ends = label[first], label[second]
            label[np.maximum(*ends)] = np.minimum(*ends)  # hook roots, then jump pointers
            while not np.array_equal(label, jumped := label[label]):
                label = jumped
        return label
