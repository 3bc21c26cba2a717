import runpy
import sys

import pytest

from tickmesh.nodes.objectives.calls import name_of
from tickmesh.running.functions import plugins_for


def test_packed_functions_are_refused_by_another_version_of_python(monkeypatch):
    def bowl(x):
        return x @ x

    (plugin,) = plugins_for([name_of(bowl)])
    runpy.run_path(plugin)
    major, minor = sys.version_info[:2]
    with monkeypatch.context() as patch:
        patch.setattr(sys, "version_info", (major, minor + 1, 0))
        with pytest.raises(ImportError, match=f"for Python {major}.{minor},"):
            runpy.run_path(plugin)
