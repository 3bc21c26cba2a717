import asyncio
import csv
import json
import re
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

import tickmesh.cli.commands.hvac  # noqa: F401
from support import cli
from tickmesh.cli import app
from tickmesh.hvac.building import OFFICE, read_controls
from tickmesh.hvac.energyplus import comparison, engine
from tickmesh.hvac.energyplus.comparison import StudySetup
from tickmesh.hvac.energyplus.model import read_model
from tickmesh.hvac.energyplus.systems import find_systems
from tickmesh.hvac.energyplus.weather import CITIES
from tickmesh.hvac.network import Hosting
from tickmesh.protocol.errors import InputError

pytestmark = pytest.mark.skipif(not find_spec("pyenergyplus"), reason="the extra buildings is not installed")
ANNEX = Path(__file__).with_name("annex.idf").read_text(encoding="utf-8")
USUAL = ["fixed", "trim-and-respond", "commissioned", "as-modelled"]
OWN = ("--energyplus", "annex.idf", "--weather", "chicago")


@pytest.fixture(autouse=True)
def annex(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv(engine.HOME, raising=False)
    (path := tmp_path / "annex.idf").write_text(ANNEX, encoding="utf-8")
    return path


def hvac(*arguments):
    done = CliRunner().invoke(app, ["hvac", *arguments], catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.stdout


def weather_of(city):
    return engine.bundled(CITIES[city]).read_text(encoding="utf-8")


async def run_of(controller, *settings, model="annex.idf", city="chicago", start="04-19", days=1):
    trial = await StudySetup.read(model, city, start, days, read_controls(None, settings))
    return await trial.run(controller, Hosting())


def set_points(run):
    return np.array([row.supply_air[0] for row in run.rows])


async def test_the_bill_is_what_energyplus_reports_for_the_untouched_model(tmp_path):
    """The annex's own set-point is 12.8 °C."""
    meters = ("Cooling:Electricity", "Heating:Electricity", "Fans:Electricity", "Pumps:Electricity")
    meters += ("Heating:NaturalGas",)
    text = ANNEX.replace("Yes, Yes, No;", "Yes, No, Yes;") + "RunPeriod, April, 4, 19, 2017, 4, 20, 2017;\n"
    text += "".join(f"Output:Meter, {meter}, RunPeriod;\n" for meter in meters)
    (tmp_path / "in.idf").write_text(text, encoding="utf-8")
    (tmp_path / "in.epw").write_text(weather_of("chicago"), encoding="utf-8")
    await engine.expand_templates(tmp_path, "annex")
    async with engine.started(tmp_path, "annex", ["--weather", "in.epw", "in.idf"]) as plain:
        await plain.receive()
    report = (tmp_path / "eplusout.mtr").read_text(encoding="utf-8")
    numbers = [re.search(rf"^(\d+),\d+,{meter} ", report, re.MULTILINE)[1] for meter in meters]
    *electricity, gas = (float(re.findall(rf"\n{n},([^,]+)", report)[-1]) / 3.6e6 for n in numbers)

    ours = (await run_of("fixed", "prices.electricity=0.2", "prices.gas=0.07", days=2)).to_dict()
    assert gas > 5
    assert ours["fuels"] == pytest.approx({"electricity": sum(electricity), "gas": gas, "district": 0}, 0.01)
    assert ours["cost"] == pytest.approx(0.2 * sum(electricity) + 0.07 * gas, 0.01)
    own = (await run_of("as-modelled", "air_handler.safe=17", days=2)).to_dict()
    assert own["fuels"] == pytest.approx({"electricity": sum(electricity), "gas": gas, "district": 0}, 1e-6)


async def test_a_zone_counts_as_often_as_its_multiplier_says(tmp_path):
    """With no cooling to speak of, all zones are too warm whenever people are there."""
    model, counts = await read_model("annex.idf"), []
    for times in (1, 3):
        for zone in model.objects["Zone"].values():
            zone["multiplier"] = times
        if times > 1:
            zones = [{"zone_name": name} for name in model.objects["Zone"]]
            model.objects.setdefault("ZoneList", {})["Floor"] = {"zones": zones}
            model.objects["ZoneGroup"] = {"Floors": {"zone_list_name": "floor", "zone_list_multiplier": 2}}
        (tmp_path / "tall.epJSON").write_text(json.dumps(model.objects))
        warm = "air_handler.low=25", "air_handler.high=26", "air_handler.safe=25", "comfort.humidity=10"
        run = await run_of("commissioned", *warm, model="tall.epJSON", start="07-19")
        counts.append([run.total(key) for key in ("occupied", "humid", "discomfort")])
    assert min(counts[0]) > 1
    assert counts[1] == pytest.approx([6 * count for count in counts[0]], 0.02)


def test_a_users_model_and_weather_give_a_table_a_plot_and_a_record(tmp_path, annex):
    annex.write_bytes(ANNEX.replace("\n", "\r\n").encode("cp1252"))
    (tmp_path / "my site.epw").write_text(weather_of("chicago"), encoding="utf-8-sig", newline="\r\n")
    (tmp_path / "tariff.toml").write_text("[[prices.periods]]\nelectricity = 0.5\nhours = [0, 12]\n")
    arguments = ["tariff.toml", "--energyplus", "annex.idf", "--weather", "my site.epw", "--out", "kept"]
    result = json.loads(hvac(*arguments, "--start", "12-31", "--days", "2", "--json", "--hosts", "1"))
    assert [run["controller"] for run in result["runs"]] == [*USUAL[:2], "agents", *USUAL[2:]]
    assert result["baseline"]["controller"] in USUAL
    assert sorted(result["air_handlers"]["Air Handler"]["zones"]) == ["Büro", "North Room", "South Room"]
    agents = result["runs"][2]
    assert agents["agreements"]["fallbacks"] == 0
    assert agents["agreements"]["largest_gap"] < 0.05

    rows = csv.DictReader((tmp_path / "kept/hvac.csv").read_text(encoding="utf-8-sig").splitlines())
    rows = [row for row in rows if row["controller"] == "agents"]
    assert (rows[0]["time"], rows[-1]["time"]) == ("12-31 00:00", "01-01 23:45")
    bill = sum(
        float(row["electricity (kWh)"]) * (0.5 if row["time"][6:] < "12" else 0.12)
        + float(row["gas (kWh)"]) * 0.04
        for row in rows
    )
    assert agents["cost"] == pytest.approx(bill)
    assert (tmp_path / "kept/hvac.png").read_bytes().startswith(b"\x89PNG")
    assert cli("report", "kept", "--out", "sent.html").returncode == 0
    page = (tmp_path / "sent.html").read_text(encoding="utf-8")
    assert all(text in page for text in (f"<dd>{bill:,.2f}</dd>", "0 to 12 h", "electricity = 0.5"))
    assert json.loads((tmp_path / "kept/1-Air-Handler/result.json").read_text())["status"] == "settled"


async def test_in_the_office_the_agents_beat_trim_and_respond_on_a_humid_day():
    day = {"model": "office", "city": "miami", "start": "07-12"}
    baseline, agents = [(await run_of(name, **day)).to_dict() for name in ("trim-and-respond", "agents")]
    assert agents["cost"] < 0.99 * baseline["cost"]
    assert agents["humid"] <= baseline["humid"] + 1
    assert agents["discomfort"] < 0.1
    assert agents["agreements"]["fallbacks"] == 0


async def test_the_set_point_moves_no_faster_than_its_limit():
    free, held = [set_points(await run_of("agents", *one)) for one in ([], ["air_handler.max_rate=1"])]
    assert np.nanmax(np.abs(np.diff(free))) > 1
    assert np.nanmax(np.abs(np.diff(held))) == pytest.approx(0.25)


async def test_the_equipment_is_read_from_the_model_as_idf_or_epjson(tmp_path):
    model = await read_model("annex.idf")
    (tmp_path / "annex.epJSON").write_text(json.dumps(model.objects))
    ((system,), _), (again, _) = find_systems(model), find_systems(await read_model("annex.epJSON"))
    assert again == [system]
    assert {key: system.equipment[key] for key in ("cop", "heating_fuel", "heating_efficiency", "fan")} == {
        "cop": 3.1,
        "heating_fuel": "gas",
        "heating_efficiency": 0.85,
        "fan": pytest.approx(900 / 0.6 / 1.2 / 1000),
    }
    assert {box.zone: box.reheat.fuel for box in system.terminals}["Büro"] == "electricity"


def holding(calling_point):
    return (
        ANNEX
        + "EnergyManagementSystem:Actuator, Held, Air Handler Supply Fan Outlet, System Node Setpoint,"
        + " Temperature Setpoint;\nEnergyManagementSystem:Program, Hold, SET Held = 14;\n"
        + f"EnergyManagementSystem:ProgramCallingManager, Holder, {calling_point}, Hold;\n"
    )


async def test_a_program_that_overrides_the_set_point_is_refused_before_the_run(annex, monkeypatch):
    annex.write_text(holding("InsideHVACSystemIterationLoop"), encoding="utf-8")
    with pytest.raises(InputError, match="its EMS program Hold overrides the set-point of Air Handler"):
        await run_of("fixed")
    monkeypatch.setattr(comparison, "refuse_overrides", lambda *_: None)
    with pytest.raises(InputError, match="something in the model overrides the set-point"):
        await run_of("fixed")


async def test_a_program_that_runs_before_the_set_point_managers_overrides_nothing(annex):
    annex.write_text(holding("AfterPredictorBeforeHVACManagers"), encoding="utf-8")
    assert np.nanmax(set_points(await run_of("fixed"))) == pytest.approx(12.78, abs=0.01)


def test_a_model_with_such_a_program_still_runs_as_modelled(annex):
    annex.write_text(holding("AfterPredictorAfterHVACManagers"), encoding="utf-8")
    with pytest.raises(InputError, match="its EMS program Hold"):
        hvac(*OWN)
    hvac(*OWN, "--days", "1", "--start", "04-19", "--controller", "as-modelled", "--csv", "own.csv")
    rows = csv.DictReader(Path("own.csv").read_text(encoding="utf-8-sig").splitlines())
    assert {row["Air Handler supply air (°C)"] for row in rows} - {""} == {"14.0"}


def test_an_installed_energyplus_is_used_when_named_or_when_the_extra_is_absent(tmp_path, monkeypatch):
    (home := tmp_path / "EnergyPlus-25-2-0").joinpath("pyenergyplus").mkdir(parents=True)
    (home / "pyenergyplus/api.py").write_text("raise SystemExit('this is the installed one')")
    (home / "energyplus").touch(mode=0o755)
    (tmp_path / "plain.idf").write_text("Version, 25.2;")
    with monkeypatch.context() as named:
        named.setenv(engine.HOME, str(home))
        with pytest.raises(engine.TickmeshError, match="this is the installed one"):
            asyncio.run(read_model("plain.idf"))
    monkeypatch.setattr(engine, "find_spec", lambda _: None)
    monkeypatch.setenv("PATH", str(home))
    with pytest.raises(engine.TickmeshError, match="this is the installed one"):
        asyncio.run(read_model("plain.idf"))
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(InputError, match=r"tickmesh\[buildings\]"):
        asyncio.run(read_model("plain.idf"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (ANNEX[: ANNEX.index("HVACTemplate:")], "It has no AirLoopHVAC"),
        (ANNEX.replace("Material, Brick", "Materail, Brick"), "Materail"),
        (ANNEX.replace("Construction, Solid, Brick", "Construction, Solid, Stone"), "STONE"),
        ('{"Version": ', "EnergyPlus"),
    ],
    ids=["no air handler", "misspelt", "missing object", "cut short"],
)
def test_a_faulty_model_is_refused_with_its_cause(annex, text, message):
    annex.write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match=message):
        hvac(*OWN, "--days", "1")


def test_weather_that_is_cut_short_is_refused(tmp_path):
    (tmp_path / "short.epw").write_text("\n".join(weather_of("miami").splitlines()[: 8 + 30]))
    with pytest.raises(InputError, match="lacks hours of 01-02"):
        hvac("--energyplus", "annex.idf", "--weather", "short.epw")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--energyplus", "annex.idf"], "needs --weather"),
        (["--energyplus", "ofice", "--weather", "miami"], "no such file"),
        ([*OWN[:3], "chicgo"], "Did you mean 'chicago'"),
        ([*OWN[:3], "annex.idf"], "no EPW file"),
        ([*OWN, "--start", "02-30"], "a month and a day"),
        ([*OWN, "--csv", "annex.idf"], "would be overwritten"),
        ([*OWN, "--fault", "stuck"], "does not go with --fault"),
        ([*OWN, str(OFFICE)], "leave out latitude"),
        ([*OWN, "--controller", "comissioned"], "Did you mean 'commissioned'"),
        (["--days", "3"], "--days needs --energyplus"),
    ],
)
def test_a_mistake_is_named_before_any_run(arguments, message):
    with pytest.raises(InputError, match=message):
        hvac(*arguments)
