"""Where no central solution shows the optimum, the nodes are asked for slopes near the estimates."""

from collections.abc import Generator

import numpy as np

from tickmesh.coordinator.epochs.epoch import Epoch, Snapshot
from tickmesh.coordinator.members.membership import Member
from tickmesh.coordinator.verdict.enclosure import MOST_VARIABLES, Slopes, enclose
from tickmesh.coordinator.verdict.estimator import ROUNDING, ErrorEstimator, Evidence, behind_a_wall
from tickmesh.protocol import limits
from tickmesh.protocol.arrays import GRAIN, Floats
from tickmesh.protocol.errors import ProtocolError
from tickmesh.protocol.messages import Answer, Question

_CANDIDATES = 16


class Inquiry:
    """A few rounds of questions to all nodes, while the run stands at one tick.

    A point is a vector w, from which each honest agent's own point is its row of span·w.
    """

    def __init__(self, epoch: Epoch, meter: ErrorEstimator, snapshot: Snapshot, thorough: bool) -> None:
        self.evidence: Evidence | None = None
        self.asked = 0
        """Points, in all rounds so far."""
        self.questions: dict[Member, Question] = {}
        """Those that are still open."""
        self._epoch, self._meter, self._snapshot = epoch, meter, snapshot
        self._span = np.zeros((len(meter.honest), 1 if meter.span is None else meter.span.shape[1]))
        self._span[meter.honest] = 1.0 if meter.span is None else meter.span
        self._answers: dict[Member, Answer] = {}
        self._rounds = self._work(thorough)
        self._ask(next(self._rounds))

    def take(self, seat: Member, answer: Answer) -> bool:
        """Whether this answer ends a round. If there are then no questions, the inquiry is over."""
        question = self.questions.get(seat)
        if question is None or answer.key != question.key:
            return False
        if any(array.shape != question.points.shape for array in (answer.low, answer.high, answer.size)):
            raise ProtocolError("its answer has the wrong size")
        self._answers[seat] = answer
        del self.questions[seat]
        if self.questions:
            return False
        answers = [self._answers[seat] for seat in self._epoch.parts]  # in a fixed order, for the same bits
        with np.errstate(all="ignore"):
            slopes = Slopes(*np.sum([(one.low, one.high, one.size) for one in answers], axis=0))
            try:
                self._ask(self._rounds.send(slopes))
            except StopIteration as done:
                self.evidence = done.value
        return True

    def _ask(self, points: Floats) -> None:
        self.asked += len(points)
        key = [self._epoch.number, self._snapshot.tick, self.asked]
        self.questions = {
            seat: Question(key=key, span=self._span[part.agents], points=points)
            for seat, part in self._epoch.parts.items()
        }

    def _work(self, thorough: bool) -> Generator[Floats, Slopes, Evidence | None]:
        meter, span = self._meter, self._span[self._meter.honest]
        x = self._snapshot.x[meter.honest]
        centre = yield from self._centre(x)
        here = yield centre[None]
        # Tied costs answer with an envelope, which stands for them only where their pulls balance.
        tied = self._snapshot.readouts.tied
        if here.size.max() >= limits.MAGNITUDE or (tied and not meter.read(self._snapshot, 0.0).stationary):
            return None

        def rows(w: Floats, span: Floats = span) -> Floats:
            return span @ w.reshape(span.shape[1], -1)

        apart = np.nan_to_num(np.abs(x - rows(centre)))
        if len(centre) <= MOST_VARIABLES:
            radius = np.maximum(meter.tolerance, ROUNDING * np.abs(centre)) / (2 * len(centre) ** 0.5)
            if tied:  # an envelope is even only over a short way
                radius = np.minimum(
                    radius, max(4 * apart.max(), 1e-9 * np.abs(centre).max(), 1e-6 * radius[0])
                )
            if (found := (yield from enclose(centre, here, radius, thorough))) is not None:
                offset = apart + rows(found.reach, np.abs(span))
                return Evidence(offset + tied * offset.max(axis=0), rows(found.blur, np.abs(span)))
        if tied:
            return None
        slope = float(np.linalg.norm(np.maximum(np.abs(here.nearest), GRAIN * here.size * ~here.kinks())))
        if not here.nearest.any() and self._snapshot.high is not None:
            return Evidence(apart)
        least = meter.least_curvature(self._snapshot)
        return (
            Evidence(apart, radius=slope / least)
            if least and not behind_a_wall(here.low, here.high)
            else None
        )

    def _centre(self, x: Floats) -> Generator[Floats, Slopes, Floats]:
        """Amid the estimates, but exactly at a kink where some agent's proximal step has found one."""
        meter, snapshot = self._meter, self._snapshot
        if meter.span is not None:
            return (meter.span.T @ x).ravel()
        held = np.maximum((~np.isnan(x)).sum(axis=0, keepdims=True), 1)
        middle: Floats = np.nan_to_num(np.take_along_axis(np.sort(x, axis=0), (held - 1) // 2, axis=0)[0])
        if snapshot.high is None:
            return middle
        widest = np.argsort((snapshot.low - snapshot.high)[meter.honest], axis=0, kind="stable")
        points = np.vstack([middle, np.nan_to_num(np.take_along_axis(x, widest[:_CANDIDATES], axis=0))])
        slopes = yield points
        centre: Floats = np.take_along_axis(points, slopes.kinks().argmax(axis=0)[None], axis=0)[0]
        return centre
