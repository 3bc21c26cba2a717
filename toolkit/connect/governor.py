"""What is written, and when it is given up. No I/O."""

import math
from typing import NamedTuple

from tickmesh.connect.points import Site
from tickmesh.connect.survey import Survey


class SetPointOrder(NamedTuple):
    celsius: float | None
    """None relinquishes."""
    reason: str


class Governor:
    """Give it each interval's advice, carry out its order, and tell it what was `done`."""

    def __init__(self, site: Site) -> None:
        self._site = site
        self._last: tuple[float, float] | None = None
        """What we hold the set-point at, and since when."""
        self.may_hold = True
        """Until a relinquish is acknowledged: a write that timed out may have landed, and a predecessor that
        was killed may have left its own."""

    def order(self, survey: Survey, advice: float | str, now: float) -> SetPointOrder | None:
        """`advice` is the agreed set-point, or why there is none."""
        if why := survey.no_advice or survey.no_writing:
            return self.release(why)
        if isinstance(advice, str):
            return self.release(advice)
        if not math.isfinite(advice):
            return self.release("the advice is not a number")
        handler, interval = self._site.air_handler, self._site.interval
        present, since = self._last or (survey.supply["setpoint"].value, -math.inf)
        step = handler.max_rate * min(now - since, interval) / 3600
        paced = min(max(advice, present - step), present + step)
        celsius = min(max(paced, handler.low), handler.high)
        limit = "" if celsius == advice else ", rate-limited" if celsius == paced else ", held to its limits"
        return SetPointOrder(celsius, f"the zones advise {advice:.2f} °C{limit}")

    def release(self, reason: str) -> SetPointOrder | None:
        self._last = None
        return SetPointOrder(None, reason) if self.may_hold else None

    def done(self, order: SetPointOrder, acknowledged: bool, now: float) -> None:
        self.may_hold = order.celsius is not None or not acknowledged
        self._last = (order.celsius, now) if acknowledged and order.celsius is not None else None
