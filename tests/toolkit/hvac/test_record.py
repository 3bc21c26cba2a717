"""The run record that `tickmesh hvac` leaves."""

import pytest

import tickmesh
from support import cli_json


@pytest.mark.parametrize("hosting", [["--simulate"], ["--hosts", "1"]], ids=["simulated", "on a process"])
def test_a_completed_day_is_recorded_as_settled(hosting, tmp_path):
    cli_json(
        "hvac", "--day", "shoulder", "--set", "schedule.fan=[9, 9.5]", *hosting, "--out", tmp_path / "run"
    )
    assert tickmesh.load(tmp_path / "run").status == "settled"
