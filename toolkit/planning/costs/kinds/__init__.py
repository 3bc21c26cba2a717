"""How scenarios state each kind of objective. Importing this package registers every module in it."""

from tickmesh.nodes.registry import import_all

import_all(__name__)
