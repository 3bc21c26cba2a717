"""The agents' costs. Importing this package registers the built-in ones: those of every module in it."""

from tickmesh.nodes.objectives.base import OBJECTIVES, Objective, PerAgent, cost_of
from tickmesh.nodes.registry import import_all

__all__ = ["OBJECTIVES", "Objective", "PerAgent", "cost_of"]

import_all(__name__)
