"""The files that `deploy/compose.yaml` mounts."""

import tomllib

from support import ROOT
from tickmesh.connect.agents import checked_scenario
from tickmesh.connect.model_points import points_file
from tickmesh.connect.points import Site, read_site
from tickmesh.hvac.building import read_building

FLOOR = ROOT / "examples/floor"


def test_the_demos_files_are_what_the_commands_print():
    site, printed = read_site(FLOOR / "points.toml"), points_file(read_building(), "building", 120)
    assert site.entries == Site.parse(tomllib.loads(printed)).entries
    assert tomllib.loads(checked_scenario(site)) == tomllib.loads((FLOOR / "scenario.toml").read_text())
