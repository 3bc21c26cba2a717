"""Rounds of questions to all nodes, while the run stands at one tick."""

from collections.abc import Generator
from typing import Any, Protocol

import numpy as np

from tickmesh.coordinator.epochs.epoch import Epoch
from tickmesh.coordinator.members.membership import Member
from tickmesh.coordinator.verdict.evidence import Evidence
from tickmesh.protocol.arrays import Floats
from tickmesh.protocol.errors import ProtocolError
from tickmesh.protocol.messages import Answer, Question


class Agenda(Protocol):
    """What is asked, and what is made of the answers."""

    def rounds(self) -> Generator[Floats, Any, Evidence | None]:
        """Yields each round's points, and is given the `joined` answers."""

    def question(self, member: Member, key: list[int], points: Floats) -> Question:
        """One node's."""

    def joined(self, answers: dict[Member, Answer]) -> Any:
        """They come in a fixed order, so that the order of arrival changes no bit."""


class Interview:
    """Takes the nodes through an agenda."""

    def __init__(self, epoch: Epoch, tick: int, agenda: Agenda) -> None:
        self.evidence: Evidence | None = None
        self.asked = 0
        """Points, in all rounds so far."""
        self.questions: dict[Member, Question] = {}
        """Those that are still open."""
        self._epoch, self._tick, self._agenda = epoch, tick, agenda
        self._answers: dict[Member, Answer] = {}
        self._rounds = agenda.rounds()
        self._ask(next(self._rounds))

    def take(self, member: Member, answer: Answer) -> bool:
        """Whether this answer ends a round. If there are then no questions, the interview is over."""
        question = self.questions.get(member)
        if question is None or answer.key != question.key:
            return False
        if any(array.shape != question.points.shape for array in (answer.low, answer.high, answer.size)):
            raise ProtocolError("its answer has the wrong size")
        self._answers[member] = answer
        del self.questions[member]
        if self.questions:
            return False
        with np.errstate(all="ignore"):
            joined = self._agenda.joined({one: self._answers[one] for one in self._epoch.parts})
            try:
                self._ask(self._rounds.send(joined))
            except StopIteration as done:
                self.evidence = done.value
        return True

    def _ask(self, points: Floats) -> None:
        self.asked += len(points)
        key = [self._epoch.number, self._tick, self.asked]
        self.questions = {member: self._agenda.question(member, key, points) for member in self._epoch.parts}
