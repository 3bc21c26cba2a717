"""What the zones ask of the air handler in one interval, with each one's influence bounded. No I/O."""

from datetime import datetime

import numpy as np

from tickmesh.connect.survey import Keys, Survey
from tickmesh.hvac.influence import Bounds, bounds, drivers, own_optima


class Demands:
    def __init__(self, survey: Survey, when: datetime) -> None:
        site, self._costs = survey.site, survey.costs(when)
        self._names = [name for name, cost in self._costs.items() if cost["importance"]]
        own = [self._costs[name] for name in self._names]
        self._keys = {key: np.array([cost[key] for cost in own]) for key in (own[0] if own else ())}
        weights = np.array([site.zones[name].importance for name in self._names])
        low, self._high = site.air_handler.low, site.air_handler.high
        self._bounds: Bounds = bounds(self._keys, weights, low, self._high, site.agents.influence)
        self.bounded = [self._names[at] for at in self._bounds.held]
        """The zones that would take the set-point further than they may."""

    @property
    def costs(self) -> dict[str, Keys]:
        """For every zone's agent. They have the bounds as limits only while those hold a zone back, since an
        agent that we can no longer reach would keep them."""
        if not self.bounded:
            return self._costs
        return {
            name: cost | {limit: self.held_to_bounds(cost[limit]) for limit in ("low", "high")}
            for name, cost in self._costs.items()
        }

    def held_to_bounds(self, setpoint: float) -> float:
        """Whatever the agents agree on, an agent with an old or a false cost moves it no further."""
        return min(max(setpoint, self._bounds.low), self._bounds.high)

    def wants(self) -> dict[str, float]:
        return dict(zip(self._names, own_optima(self._keys), strict=True)) if self._names else {}

    def driving(self, setpoint: float) -> list[str]:
        pulling = [self._names[at] for at in drivers(self._keys, setpoint, self._high)]
        return list(dict.fromkeys(self.bounded + pulling))
