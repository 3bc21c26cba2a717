"""Where no central solution shows the optimum, the nodes are asked for slopes near the estimates."""

from collections.abc import Generator

import numpy as np

from tickmesh.coordinator.epochs.epoch import Epoch
from tickmesh.coordinator.epochs.samples import Snapshot
from tickmesh.coordinator.epochs.secant import diagonal_of
from tickmesh.coordinator.members.membership import Member
from tickmesh.coordinator.verdict.enclosure import MOST_VARIABLES, Search, Slopes, enclose, enclose_along
from tickmesh.coordinator.verdict.estimator import ErrorEstimator
from tickmesh.coordinator.verdict.evidence import Evidence, from_enclosed_zero, from_least_curvature
from tickmesh.protocol import limits
from tickmesh.protocol.arrays import GRAIN, ROUNDING, Floats
from tickmesh.protocol.messages import Answer, Question

_CANDIDATES = 16
"""The most estimates that are tried as the place of a kink."""


class Inquiry:
    """An `Agenda` for agents that share one x, or a subspace.

    A point is a vector w, from which each honest agent's own point is its row of span·w.
    """

    def __init__(
        self, epoch: Epoch, estimator: ErrorEstimator, snapshot: Snapshot, thorough: bool, stalled: bool
    ) -> None:
        self._stalled = stalled
        self._epoch, self._estimator, self._snapshot = epoch, estimator, snapshot
        width = 1 if estimator.span is None else estimator.span.shape[1]
        self._span = np.zeros((len(estimator.honest), width))
        self._span[estimator.honest] = 1.0 if estimator.span is None else estimator.span
        self._thorough = thorough

    def question(self, member: Member, key: list[int], points: Floats) -> Question:
        return Question(key=key, span=self._span[self._epoch.parts[member].agents], points=points)

    def joined(self, answers: dict[Member, Answer]) -> Slopes:
        return Slopes(*np.sum([(one.low, one.high, one.size) for one in answers.values()], axis=0))

    def rounds(self) -> Generator[Floats, Slopes, Evidence | None]:
        """Yields each round's points, and is given their slopes. A box around a minimiser is tried first,
        since it needs no bound on the curvature."""
        estimator, span = self._estimator, self._span[self._estimator.honest]
        x = self._snapshot.x[estimator.honest]
        centre = yield from self._centre(x)
        here = yield centre[None]
        if here.size.max() >= limits.MAGNITUDE:
            return None
        nonseparable = self._snapshot.readouts.nonseparable

        def rows(w: Floats, span: Floats = span) -> Floats:
            return span @ w.reshape(span.shape[1], -1)

        apart = np.nan_to_num(np.abs(x - rows(centre)))
        found = (yield from self._enclosure(centre, here, apart)) if len(centre) <= MOST_VARIABLES else None
        if found is not None:
            offset = apart + rows(found.reach, np.abs(span))
            evidence = Evidence(offset, rows(found.rounding_error, np.abs(span)))
            return self._of_envelopes(evidence) if nonseparable else evidence
        if nonseparable:
            return None
        slope = float(np.linalg.norm(np.maximum(np.abs(here.nearest), GRAIN * here.size * ~here.kinks())))
        if not here.nearest.any() and self._snapshot.high is not None:
            return from_enclosed_zero(apart)
        least = estimator.least_curvature(self._snapshot)
        return from_least_curvature(apart, slope, least, (here.low, here.high))

    def _of_envelopes(self, found: Evidence) -> Evidence | None:
        """A non-separable cost answers with the gradient of its Moreau envelope. That stands for the cost
        only where the agents' own subgradients sum to zero.

        It comes from a solve, with far more rounding than the estimates need have. So that rounding excuses
        no run that still has a way to go, and is coming closer.
        """
        offset = found.offset + found.offset.max(axis=0)
        excused = self._stalled or self._estimator.read(self._snapshot, 0.0, Evidence(offset)).near
        evidence = found._replace(offset=offset) if excused else Evidence(offset + found.rounding_error)
        return evidence if self._estimator.read(self._snapshot, 0.0, evidence).stationary else None

    def _enclosure(self, centre: Floats, here: Slopes, apart: Floats) -> Search:
        """Kinks lie along the variables, and so does the first box. But one that is long enough to show the
        floor of a slanting valley may reach far up its sides, so a last one is turned as the metric is.
        That must curve along every axis: flatness is for the first to judge."""
        if self._snapshot.readouts.nonseparable:
            return (yield from self._near_box(centre, here, apart, self._thorough))
        found, metric = (yield from self._box(centre, here, self._thorough)), self._epoch.metric
        slants = metric is not None and metric.shape == (len(centre),) * 2 and self._snapshot.high is None
        if found is not None or not (slants and self._thorough):
            return found
        found = yield from self._near_box(centre, here, apart, thorough=True)
        return None if found is None or found.flat_part.any() else found

    def _box(self, centre: Floats, here: Slopes, thorough: bool) -> Search:
        """The first lies within the tolerance, in the proportions of the rule's metric if it has one."""
        metric, rounding = self._epoch.metric, ROUNDING * np.abs(centre)
        scale = 1.0 if metric is None else np.sqrt(diagonal_of(metric))
        side = (scale * np.maximum(self._estimator.tolerance, rounding)).min()
        return enclose(centre, here, np.maximum(side / scale, rounding) / (2 * len(centre) ** 0.5), thorough)

    def _near_box(self, centre: Floats, here: Slopes, apart: Floats, thorough: bool) -> Search:
        """A cube in the metric, for a cost with no kinks along the variables. Its curvature may be even only
        close to the estimates, as an envelope's is."""
        metric = np.ones(1) if self._epoch.metric is None else self._epoch.metric
        scale = np.sqrt(diagonal_of(metric)) + 0 * centre
        root = np.linalg.cholesky(metric / np.outer(scale, scale)) if metric.ndim == 2 else np.eye(len(scale))
        axes, inverse = np.linalg.inv(root).T / scale[:, None], root.T * scale
        reach = np.maximum(self._estimator.tolerance, ROUNDING * np.abs(centre))
        side = (reach / np.abs(axes).sum(axis=1)).min() / (2 * len(centre) ** 0.5)
        size = (np.abs(inverse) @ np.abs(centre)).max()
        side = min(side, max(4 * (apart @ np.abs(inverse).T).max(), 1e-9 * size, 1e-6 * side))
        radius = np.full(len(centre), max(side, ROUNDING * size / 10))
        return enclose_along(axes, centre, inverse @ centre, here, radius, thorough)

    def _centre(self, x: Floats) -> Generator[Floats, Slopes, Floats]:
        """Amid the estimates, but exactly at a kink where some agent's proximal step has found one."""
        estimator, snapshot = self._estimator, self._snapshot
        if estimator.span is not None:
            return (estimator.span.T @ x).ravel()
        held = np.maximum((~np.isnan(x)).sum(axis=0, keepdims=True), 1)
        middle: Floats = np.nan_to_num(np.take_along_axis(np.sort(x, axis=0), (held - 1) // 2, axis=0)[0])
        if snapshot.high is None:  # the mean stays in a narrow valley that holds all estimates
            mean: Floats = middle + np.nansum(x - middle, axis=0) / held[0]
            return mean
        widest = np.argsort((snapshot.low - snapshot.high)[estimator.honest], axis=0, kind="stable")
        points = np.vstack([middle, np.nan_to_num(np.take_along_axis(x, widest[:_CANDIDATES], axis=0))])
        slopes = yield points
        centre: Floats = np.take_along_axis(points, slopes.kinks().argmax(axis=0)[None], axis=0)[0]
        return centre
