import asyncio
import csv
import json
import signal

import aiohttp
import pytest
from typer.testing import CliRunner

import tickmesh.cli.commands.hvac  # noqa: F401
from support import cli, write
from tickmesh.cli import app
from tickmesh.protocol.errors import InputError

REPLAY = ("--log", "log.csv", "--points", "points.toml")
SHORT = ("--day", "shoulder", "--set", "schedule.fan=[8.5, 9.5]")


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "log.csv").write_text("t,m,s,a,b\n1/20 08:00,72,55,54,60\n1/20 08:01,,56,54,60\n")
    zones = {"=a": {"discharge": "a"}, "b": {"discharge": "b"}}
    points = {"unit": "F", "time": "t", "mixed_air": "m", "supply_air": "s", "heating": 2, "zones": zones}
    write(tmp_path / "points.toml", points)


def hvac(*arguments):
    done = CliRunner().invoke(app, ["hvac", *arguments], catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.stdout


def table(path):
    return list(csv.DictReader(path.read_text(encoding="utf-8-sig").splitlines()))


def test_a_replay_on_processes_gives_json_a_table_a_plot_and_a_record(tmp_path):
    done = cli("hvac", *REPLAY, "--out", "kept", "--json")
    first, second = json.loads(done.stdout)["intervals"]
    assert (first["time"], first["supply_air"], first["recorded"]) == ("1/20 08:00", pytest.approx(62), 55)
    assert second["supply_air"] is None
    assert [row["supply_air"] for row in table(tmp_path / "kept/hvac.csv")] == [str(first["supply_air"]), ""]
    assert (tmp_path / "kept/hvac.png").read_bytes().startswith(b"\x89PNG")
    assert json.loads((tmp_path / "kept/result.json").read_text())["status"] == "settled"
    with pytest.raises(InputError, match="never overwritten"):
        hvac(*REPLAY, "--simulate", "--out", "kept")


@pytest.mark.parametrize("hosting", [["--simulate"], ["--hosts", "1"]])
def test_a_completed_day_is_recorded_as_settled(tmp_path, hosting):
    hvac(*SHORT, *hosting, "--out", "kept")
    assert json.loads((tmp_path / "kept/result.json").read_text())["status"] == "settled"


def test_a_replays_summary_counts_the_rows_without_advice():
    assert "1 with no mixed-air reading" in hvac(*REPLAY, "--simulate", "--model", "physical")


def test_the_printed_building_can_be_edited_and_run(tmp_path):
    edited = hvac("--example").replace("\nmeeting =", "\nstudio =").replace('"meeting"', '"studio"')
    (tmp_path / "mine.toml").write_text(edited, encoding="utf-8")
    printed = hvac(
        "mine.toml", *SHORT, "--simulate", "--fault", "offline", "--csv", "a.csv", "--plot", "a.svg"
    )
    for words in ("studio offline", "fixed 55 °F", "trim and respond", "agents, robust-admm", "from a model"):
        assert words in printed
        assert words in (tmp_path / "a.svg").read_text(encoding="utf-8")
    rows = [
        row for row in table(tmp_path / "a.csv") if (row["controller"], row["fault"]) == ("fixed 55 °F", "")
    ]
    fan = sum(float(row["fan (kW)"]) for row in rows) / 30
    assert f" {fan:.1f} " in next(line for line in printed.splitlines() if "fixed" in line)


async def test_the_dashboard_keeps_the_coordinators_routes_and_ctrl_c_there_keeps_the_result(start):
    secret = {"BROWSER": "true", "TICKMESH_TOKEN": "a long enough secret"}
    command = start("hvac", *SHORT, "--dashboard", "--hosts", 1, "--json", env=secret)
    url, view = command.expect(r"dashboard at (\S+)")[1], ""
    async with aiohttp.ClientSession() as stranger:
        assert [(await stranger.get(url + route)).status for route in ("floor", "status")] == [401, 401]
    async with aiohttp.ClientSession(headers={"Authorization": "Bearer a long enough secret"}) as page:
        while "The last interval is over" not in view:
            view = await (await page.post(f"{url}view", json={})).text()
            await asyncio.sleep(0.05)
        assert (await (await page.get(f"{url}status")).json())["state"] == "settled"
        assert (await page.get(f"{url}floor?steps=noon")).status == 400
    assert json.loads(view)["unit"] == "°C"
    command.send_signal(signal.SIGINT)
    assert command.result(status=130)["runs"][-1]["agreements"]["count"] == 6


def test_a_sweep_takes_its_zones_from_a_log(tmp_path):
    result = json.loads(
        hvac(*REPLAY, "--sweep", "--clusters", "2", "--json", "--csv", "a.csv", "--plot", "a.png")
    )
    assert result["clusters"] == [["=a"], ["b"]]
    assert result["graphs"]["clusters"][-1]["supply_air"] == pytest.approx({"=a": 60, "b": 64}, abs=1e-3)
    assert "'=a" in table(tmp_path / "a.csv")[0]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--log", "log.csv"], "--log needs --points"),
        (["--simulate", "--dashboard"], "does not go with --dashboard"),
        (["--day", "sumer"], "Did you mean 'summer'"),
        (["--fault", "stuk"], "Did you mean 'stuck'"),
        ([*REPLAY, "--model", "physics"], "Did you mean 'physical'"),
        ([*REPLAY, "--csv", "log.csv"], "would be overwritten"),
        ([*REPLAY, "--plot", "a.jpg"], "should end in"),
        (["--set", 'agents.links=[["north", "core"]]'], "agents.links"),
    ],
)
def test_a_mistake_is_named_before_any_work(arguments, message):
    with pytest.raises(InputError, match=message):
        hvac(*arguments)
