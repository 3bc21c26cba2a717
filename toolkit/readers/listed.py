"""A graph as a file lists it, parallel links and self-loops included."""

import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from tickmesh.protocol import limits
from tickmesh.protocol.arrays import Floats, Ints
from tickmesh.protocol.errors import InputError, counted, listing
from tickmesh.readers.memory import require_memory

Attributes = Mapping[str, Any]

DIRECTIONS_IGNORED = "ignored the links' directions: links are taken both ways."
_AXES = (("longitude", "latitude"), ("lon", "lat"), ("lng", "lat"), ("long", "lat"), ("x", "y"))
_POINTS = ("pos", "position", "coordinates", "coords", "graphics")
_NOWHERE = (math.nan, math.nan)
_AGENT_BYTES, _LINK_BYTES = 400, 330
"""A little under what a simulation of gossip on one variable takes at its peak."""


class Listed(NamedTuple):
    ids: list[str]
    edges: Ints
    notes: list[str]
    labels: list[str] | None = None
    places: Floats | None = None
    form: str = ""
    """What the file was read as, such as 'GML' or 'an adjacency matrix'."""
    doubt: str = ""
    """What was guessed, and the keys that overrule it. It is said if the graph turns out to be in pieces."""
    arrows: Ints | None = None
    """For a directed graph, a row (from, to) for each way in which messages pass. None: as in `edges`."""

    @classmethod
    def of(
        cls, ids: Iterable[object], pairs: Iterable[tuple[object, object]], notes: Iterable[str] = ()
    ) -> "Listed":
        """Agents that only `pairs` names follow the others, in the order in which they appear."""
        number = {agent: place for place, agent in enumerate(dict.fromkeys(map(str, ids)))}
        ends = [number.setdefault(str(end), len(number)) for pair in pairs for end in pair]
        return cls(list(number), np.array(ends, dtype=np.int64).reshape(-1, 2), list(notes))

    @classmethod
    def described(
        cls,
        agents: Mapping[str, Attributes],
        pairs: Iterable[tuple[object, object]],
        link_keys: Iterable[str],
        directed: bool | None,
    ) -> "Listed":
        """From a format in which agents and links have attributes. `pairs` names no further agents."""
        unused = [repr(key) for key in dict.fromkeys(link_keys) if key not in ("id", "key")]
        notes = [weights_ignored(f"the links' {listing(unused)}")] * bool(unused)
        listed = cls.of(agents, pairs, notes + [DIRECTIONS_IGNORED] * bool(directed))
        labels = [_label(_lowered(keys)) or agent for agent, keys in agents.items()]
        places = np.array([_place(_lowered(keys)) for keys in agents.values()]).reshape(-1, 2)
        # Writers that must give a position put all agents on one.
        spread = len(np.unique(places[~np.isnan(places[:, 0])], axis=0)) > 1
        return listed._replace(
            labels=None if labels == listed.ids else labels,
            places=places if spread else None,
            arrows=both_ways(listed.edges) if directed is False else None,
        )


def both_ways(pairs: Ints) -> Ints:
    return np.concatenate([pairs, pairs[:, ::-1]])


def require_room(agents: int, links: int, where: str = "graph") -> None:
    """Refuse a graph that is beyond the limits, or on which not even the plainest run would fit in memory."""
    for count, limit, what in ((agents, limits.AGENTS, "agents"), (links, limits.LINKS, "links")):
        if count > limit:
            raise InputError(f"{where}: {count:,} {what} are more than the limit of {limit:,}.")
    require_memory(
        agents * _AGENT_BYTES + links * _LINK_BYTES,
        f"{where}: {counted(agents, 'agent')} and {counted(links, 'link')}",
        "Use a smaller or sparser graph.",
    )


def weights_ignored(what: str) -> str:
    return f"ignored {what}; weights come from [weights]."


def matrix_notes(pairs: Ints, weighted: bool) -> list[str]:
    """What is ignored of a matrix whose entries at `pairs` are not zero."""
    row, column = pairs.astype(np.int64).T
    size = int(pairs.max(initial=0)) + 1
    mirrored = bool(np.isin(column * size + row, row * size + column).all())
    notes = [weights_ignored("the entries' values")] * weighted
    return notes + [DIRECTIONS_IGNORED] * (not mirrored)


def _lowered(keys: Attributes) -> Attributes:
    return {str(key).lower(): value for key, value in keys.items()}


def _label(keys: Attributes) -> str:
    for key in ("label", "name"):
        if isinstance(label := keys.get(key), str | int | float) and (words := str(label).split()):
            return " ".join(words)[: limits.ID_LENGTH]
    return ""


def _place(keys: Attributes) -> tuple[float, float]:
    points = [[keys[x], keys[y]] for x, y in _AXES if x in keys and y in keys]
    for point in (*points, *(keys[key] for key in _POINTS if key in keys)):
        if isinstance(point, Mapping):
            point = [point.get("x"), point.get("y")]
        elif isinstance(point, str):  # Graphviz's "1,2!", or a list as Python prints it
            point = point.strip("()[]! ").replace(",", " ").split()
        with suppress(TypeError, ValueError, OverflowError):
            x, y = map(float, point[:2] if isinstance(point, Sequence) else ())
            if abs(x) < limits.MAGNITUDE > abs(y):
                return x, y
    return _NOWHERE
