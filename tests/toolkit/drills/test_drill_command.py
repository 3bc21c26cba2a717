"""`tickmesh drill`, as a user runs it."""

import tomllib
from xml.etree import ElementTree

import numpy as np
import pytest

import tickmesh
from support import cli, cli_json, quadratic, write
from tickmesh.drills import SHIPPED, find, junit
from tickmesh.drills.expectations import check_expectations, review_drill
from tickmesh.drills.runner import Drill, simulated
from tickmesh.drills.schedules import draw
from tickmesh.drills.twists import twisted
from tickmesh.planning.planner import make_plan

SPLIT = {"kind": "partition", "groups": [[0, 1, 2]], "start": 10, "stop": 100}


def marked(**expect):
    document = quadratic(faults=[SPLIT], expect=expect, run={"window": 1})
    plan = make_plan(tickmesh.scenario(document))
    check_expectations(plan)
    return review_drill("split", plan, tickmesh.simulate(document))


def test_every_shipped_drill_passes_in_one_process(tmp_path):
    report = cli_json(
        "drill", "all", "--simulate", "--junit", tmp_path / "junit.xml", "--out", tmp_path / "out"
    )
    assert {drill["name"]: drill["passed"] for drill in report["drills"]} == dict.fromkeys(SHIPPED, True)
    suite = ElementTree.parse(tmp_path / "junit.xml").find("testsuite")
    assert (suite.get("tests"), suite.get("failures")) == (str(len(SHIPPED)), "0")
    assert "resumed" in [event.kind for event in tickmesh.load(tmp_path / "out" / "coordinator-crash").events]


def test_the_attack_shows_three_rules_side_by_side():
    done = cli("drill", "attack", "--simulate")
    rows = {line.split()[1]: float(line.split()[3]) for line in done.stdout.splitlines()[-4:-1]}
    assert rows["gossip"] == pytest.approx(35 - 20.1, abs=0.5)
    assert rows["tv-admm"] == 0.2
    assert rows["trimmed-mean"] < 0.3


def test_nodes_and_the_coordinator_really_die_and_the_bits_are_the_simulators(tmp_path):
    faults = [{"kind": "crash", "nodes": [1], "start": 10, "stop": 30}]
    calm = quadratic(3, algorithm={"name": "extra", "step": 0.2}, faults=faults, expect={"status": "optimal"})
    deadly = calm | {"faults": [*faults, {"kind": "coordinator-crash", "start": 40}]}
    report = cli_json("drill", write(tmp_path / "a.toml", calm), write(tmp_path / "b.toml", deadly))
    for drill, document in zip(report["drills"], (calm, deadly), strict=True):
        kinds = [event["kind"] for event in drill["timeline"]]
        assert (kinds.count("joined"), kinds.count("resumed")) == (1, document is deadly)
        assert drill["result"]["estimates"] == tickmesh.simulate(document).to_dict()["estimates"]


@pytest.mark.parametrize("tick", [9, 10, 20, 29, 30])
def test_a_node_that_starts_while_its_crash_lasts_changes_no_bit(tmp_path, tick):
    faults = [{"kind": "crash", "nodes": [1], "start": 10, "stop": 30}]
    calm = quadratic(
        4, algorithm={"name": "extra", "step": 0.2}, faults=faults, run={"ticks": 40, "window": 1}
    )
    deadly = calm | {"faults": [*faults, {"kind": "coordinator-crash", "start": tick}]}
    result = simulated(
        Drill("deadly", tickmesh.scenario(deadly), make_plan(tickmesh.scenario(deadly)), tmp_path), 4
    )
    assert "resumed" in [event.kind for event in result.events]
    assert np.array_equal(result.x, tickmesh.simulate(calm).x)


def test_an_unmet_expectation_fails_in_the_status_the_text_and_the_xml(tmp_path):
    settings = ("--set", "run.ledger=false", "--set", "run.ticks=500")
    done = cli("drill", "split", "--simulate", *settings, "--junit", tmp_path / "junit.xml")
    assert done.returncode == 1
    assert "NOT MET  status" in done.stdout
    assert done.stdout.endswith("FAIL  split\n")
    assert "expected optimal" in ElementTree.parse(tmp_path / "junit.xml").find(".//failure").get("message")


def needs_the_ledger(schedule):
    """It loses messages, and no new epoch makes up for that."""
    kinds = {fault["kind"] for fault in schedule.scenario["faults"]}
    harmless = {mishap.kind for mishap in schedule.mishaps} <= {"garbage", "reset"}
    linear = schedule.scenario["algorithm"].get("name") != "admm" and not schedule.changes
    linear &= (
        schedule.scenario["run"]["ticks"] != "unlimited"
        and schedule.scenario["algorithm"].get("name") is not None
    )
    return kinds == {"loss", "slow"} and harmless and linear and schedule.easy and not schedule.joiner


BROKEN = """
from tickmesh.nodes.engine.ledger import FlowLedger

FlowLedger.settle = lambda self, transit: None
"""


def test_a_failed_schedule_prints_the_command_that_replays_it(tmp_path):
    seed = next(seed for seed in range(1, 9999) if needs_the_ledger(twisted(draw(seed), seed)))
    (plugin := tmp_path / "broken.py").write_text(BROKEN)
    failure = cli_json("drill", "--random", 1, "--seed", seed, "--plugin", plugin, status=1)["failures"][0]
    replay = failure["replay"].split()[1:]
    assert failure["failure"] in cli(*replay, "--plugin", plugin, "--out", tmp_path).stdout
    assert failure["failure"] in cli("drill", tmp_path / f"seed-{seed}.toml", "--plugin", plugin).stdout
    assert cli(*replay).returncode == 0


def test_recovery_counts_from_the_last_change_of_a_fault():
    result = (found := marked(error=1e-6, recover=5000)).result
    distance = np.linalg.norm(result.history.x - result.x[0], axis=2).max(axis=1)
    assert found.recovered_in == result.history.ticks[distance > 1e-6].max() + 1 - 100
    assert marked(error=1e-6, recover=found.recovered_in).passed
    assert not marked(error=1e-6, recover=found.recovered_in - 1).passed


@pytest.mark.parametrize(
    "expect", [{"status": "settled"}, {"error": 1e-30}, {"lost": [1]}, {"suspects": [1]}]
)
def test_each_expectation_can_fail(expect):
    assert [(check.key, check.passed) for check in marked(**expect).checks] == [(*expect, False)]


@pytest.mark.parametrize(
    ("expect", "complaint"), [({}, "expect: is missing"), ({"lost": [77]}, "unknown agent")]
)
def test_a_drill_that_could_not_be_judged_is_refused(expect, complaint):
    with pytest.raises(tickmesh.InputError, match=complaint):
        marked(**expect)


def test_a_mistyped_name_gets_the_nearest():
    with pytest.raises(tickmesh.InputError, match="Did you mean 'hub-crash'"):
        find("hubcrash")


def test_a_shipped_drill_prints_as_a_file_to_start_from():
    assert tomllib.loads(cli("drill", "split", "--print").stdout)["faults"][0]["kind"] == "partition"


def test_the_report_replaces_no_other_file_and_holds_any_text(tmp_path):
    with pytest.raises(tickmesh.InputError, match="not a JUnit report"):
        junit.check_target(write(tmp_path / "mine.toml", quadratic()))
    junit.write(path := tmp_path / "junit.xml", [junit.JunitCase('<a & "b">\x1b', "]]>\x00", 0.1, "\udc80")])
    junit.check_target(path)
    assert ElementTree.parse(path).find(".//testcase").get("name") == '<a & "b">\\x1b'


def test_other_commands_say_that_they_spare_the_coordinator():
    result = tickmesh.simulate(SHIPPED["coordinator-crash"])
    assert [event.tick for event in result.events if event.kind == "skipped"] == [60]


def test_a_blackout_silences_real_nodes_and_the_run_waits():
    assert cli_json("drill", "live-blackout")["passed"]
