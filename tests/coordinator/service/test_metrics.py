"""What operators see: Prometheus metrics, who holds up the tick, and structured logs."""

import json

import pytest
from live import live
from prometheus_client.parser import text_string_to_metric_families

from support import cli, quadratic, write
from tickmesh.coordinator.clock.clock import Clock
from tickmesh.coordinator.dashboard.speed import Stragglers, blame

NAMES = ["<script>", "=1+1", 'a"}\\ 1\nb', "plain"]


def scraped(text):
    families = text_string_to_metric_families(text)
    return {(one.name, *one.labels.values()): one.value for family in families for one in family.samples}


async def test_metrics_count_what_happened_and_keep_names_as_labels():
    graph = {"nodes": NAMES, "edges": list(zip(NAMES, NAMES[1:] + NAMES[:1], strict=True))}
    slow = {"kind": "slow", "nodes": [NAMES[2]], "seconds": 0.02}
    async with live(quadratic(size=4, graph=graph, faults=[slow])) as run:
        await run.step(20)
        await run.inject(kind="loss", probability=0.5)
        await run.step(10)
        whole = scraped(await run.ask("GET", "/metrics"))
        status = await run.ask("GET", "/status")
        node = scraped(await run.ask("GET", status["nodes"]["=1+1"] + "/metrics"))
    assert whole["tickmesh_ticks_total",] == node["tickmesh_node_ticks_total",] == 30
    assert whole["tickmesh_messages_total",] == 30 * 8
    assert node["tickmesh_node_messages_total",] == 30 * 2
    assert (whole["tickmesh_epoch",], whole["tickmesh_active_faults",]) == (1, 2)
    assert whole["tickmesh_error",] == status["error"]
    assert whole["tickmesh_ledger_debt",] >= node["tickmesh_node_ledger_debt",] > 0
    assert whole["tickmesh_late_messages_total",] == whole["tickmesh_refused_messages_total",] == 0
    assert {key[1] for key in node if "wait" in key[0]} == {NAMES[0], NAMES[2]}
    waited = node["tickmesh_node_wait_seconds_total", NAMES[2]]
    assert waited > 0
    assert whole["tickmesh_wait_seconds_total", NAMES[2], "=1+1"] == pytest.approx(waited)


async def test_no_counter_goes_down_when_an_epoch_takes_ticks_back():
    async with live(quadratic(size=3, run={"ticks": 5000, "window": 1000, "period": 0.01})) as run:
        url = (await run.ask("GET", "/status"))["nodes"]["0"] + "/metrics"
        await run.ask("POST", "/control/step", {"ticks": 1000})
        while (before := scraped(await run.ask("GET", url)))["tickmesh_node_tick",] < run.clock.tick + 5:
            pass
        run.service.act(Clock.pause, run.clock.tick)
        run.service.act(Clock.lose_node, "2", "was switched off")
        await run.until(lambda: run.service.journal.commits[-1].point.epoch == 1)
        after = scraped(await run.ask("GET", url))
    assert after["tickmesh_node_tick",] < before["tickmesh_node_tick",]
    assert all(after[key] >= before[key] for key in after if key[0].endswith("_total"))


async def test_a_slow_node_is_named_and_sets_the_rate():
    async with live(
        quadratic(faults=[{"kind": "slow", "nodes": [4], "seconds": 0.2}], run={"window": 2})
    ) as run:
        await run.ask("POST", "/control/resume")
        while not (view := await run.ask("POST", "/view"))["holding"]:
            await run.until(lambda: run.clock.tick > view["tick"])
        assert view["holding"][0][0] == "4"
        assert 0 < scraped(await run.ask("GET", "/metrics"))["tickmesh_tick_rate",] <= 5.5


def test_a_node_that_only_passes_a_wait_on_is_not_blamed():
    assert blame({("b", "a"): 9.0, ("c", "b"): 9.0, ("d", "c"): 8.5, ("a", "b"): 0.5}) == {"a": 8.5}


def test_blame_is_forgotten_once_a_node_keeps_up():
    stragglers = Stragglers()
    shares = [stragglers.shares(second, {("b", "a"): min(second, 5) / 2}) for second in range(12)]
    assert (shares[5], shares[-1]) == ({"a": 0.5}, {})


def test_every_line_of_a_structured_log_is_json_and_none_has_the_secret(tmp_path):
    faults = [{"kind": "stubborn", "nodes": [1], "start": 5, "stop": 9}]
    path = write(tmp_path / "a.toml", quadratic(size=3, faults=faults))
    environment = {"TICKMESH_LOG": "json", "TICKMESH_TOKEN": "a-secret-that-must-not-show"}
    done = cli("run", path, env=environment)
    lines = [json.loads(line) for line in done.stderr.splitlines()]
    assert all({"time", "level", "logger", "message"} <= line.keys() for line in lines)
    changes = [(line["event"], line["tick"], line["agents"]) for line in lines if line.get("agents")]
    assert changes == [("fault", 5, ["1"]), ("heal", 9, ["1"])]
    assert {"sample", "epoch", "end"} <= {line.get("event") for line in lines}
    assert environment["TICKMESH_TOKEN"] not in done.stderr
    assert json.loads(cli("run", tmp_path / "absent.toml", env=environment).stderr)["level"] == "error"
