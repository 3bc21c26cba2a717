"""Agents' ids, as a program or a command line gives them."""

from collections.abc import Iterable

from tickmesh.protocol.errors import InputError
from tickmesh.protocol.limits import ID_LENGTH

Ids = str | int | Iterable[str | int]
"""One id, or several. A whole number stands for its decimal string."""


def checked_ids(where: str, given: Ids) -> list[str]:
    agents: dict[str, None] = {}
    for agent in map(str, given if isinstance(given, Iterable) and not isinstance(given, str) else [given]):
        if not 0 < len(agent) <= ID_LENGTH or agent.encode(errors="replace").decode() != agent:
            raise InputError(f"{where} {agent[:40]!r}: an id is 1 to {ID_LENGTH} characters of UTF-8 text.")
        if agent in agents:
            raise InputError(f"{where}: agent {agent} is named twice.")
        agents[agent] = None
    return list(agents)
