"""A node's requests for other neighbours, from when they are made until no coordinator can lose them."""

import itertools
from collections.abc import Callable, Sequence

from tickmesh.nodes.host.actions import Tell
from tickmesh.protocol.messages import Link, Linked, Neighbourhood, Welcome

Reply = Callable[[str], None]
"""Is told why a request was refused, or the empty string if it was granted."""


class LinkRequests:
    """A request is repeated on each new connection until it is answered, and in each `Hello` from then on."""

    def __init__(self, act: Callable[[Tell], None]) -> None:
        self.granted: dict[str, Neighbourhood] = {}
        self._act = act
        self._open: dict[int, tuple[Link, Reply]] = {}
        self._keys = itertools.count()
        self._welcome: Welcome | None = None

    def ask(self, agent: str, neighbours: Sequence[str], reply: Reply) -> int:
        """Returns the key by which it can be withdrawn."""
        link = Link(key=next(self._keys), agent=agent, neighbours=list(neighbours))
        self._open[link.key] = link, reply
        self._send(link)
        return link.key

    def withdraw(self, key: int) -> None:
        """If the coordinator has the request already, it may still grant it."""
        self._open.pop(key, None)

    def connected(self, welcome: Welcome | None) -> None:
        """With None when the connection is lost."""
        self._welcome = welcome
        for link, _ in list(self._open.values()):
            self._send(link)

    def take(self, answer: Linked) -> None:
        self.granted.update({one.agent: one for one in answer.granted})
        if answer.key in self._open:
            self._open.pop(answer.key)[1](answer.refusal)

    def _send(self, link: Link) -> None:
        if self._welcome is None:
            return
        if self._welcome.links:
            self._act(Tell(link))
        else:
            self.take(
                Linked(key=link.key, refusal="the coordinator is of a release whose links cannot change.")
            )
