"""`tickmesh report`: the page, the exports, and records that are incomplete."""

import csv
import json
import shutil
import sqlite3
import tomllib
from contextlib import closing
from dataclasses import asdict
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.image import imread
from typer.testing import CliRunner

import tickmesh
import tickmesh.cli.commands.report
from support import cli_json, quadratic, write
from tickmesh.cli import app
from tickmesh.coordinator.clock.clock import Clock
from tickmesh.coordinator.dashboard.panel import Panel, PanelChart
from tickmesh.output.sheets import csv_bytes
from tickmesh.output.thinning import peaks
from tickmesh.planning.planner import make_plan
from tickmesh.results.records import Recorded
from tickmesh.running.session import Session
from tickmesh.running.simulator import Simulation

NAMES = ["<script>", "=1+1", "$x^$", 'Zürich,\n"2"']
DOCUMENT = quadratic(
    size=4,
    graph={"nodes": NAMES, "edges": list(zip(NAMES, NAMES[1:] + NAMES[:1], strict=True))},
    faults=[{"kind": "stubborn", "nodes": ["=1+1"], "value": 2, "start": 20, "stop": 40}],
    run={"window": 1},
)


class Page(HTMLParser):
    """The text within each kind of tag."""

    def __init__(self, path):
        super().__init__()
        self.within, self.tag = {}, None
        self.feed(path.read_text(encoding="utf-8"))
        self.data = json.loads(self.within["script"][0])

    def handle_starttag(self, tag, attributes):
        self.tag = tag
        self.within.setdefault(tag, []).append("")

    def handle_endtag(self, tag):
        self.tag = None

    def handle_data(self, text):
        if self.tag:
            self.within[self.tag][-1] += text


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    folder = tmp_path_factory.mktemp("record")
    return folder, tickmesh.simulate(DOCUMENT, out=folder)


@pytest.fixture
def folder(recorded, tmp_path):
    return shutil.copytree(recorded[0], tmp_path / "my run?#1")


def report(*arguments):
    done = CliRunner().invoke(app, ["report", *map(str, arguments), "--json"], catch_exceptions=False)
    return json.loads(done.stdout)


def rows(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.reader(file))


def test_the_page_has_the_verdict_the_versions_and_a_scenario_that_repeats_the_run(folder, recorded):
    before = {path.name: path.read_bytes() for path in folder.iterdir()}
    assert report(folder)["runs"] == [{"name": folder.name, "status": "optimal", "missing": []}]
    page = Page(folder / "report.html")
    assert "optimal" in page.within["span"]
    assert any(f"numpy {np.__version__}" in text for text in page.within["p"])
    assert np.array_equal(tickmesh.simulate(tomllib.loads(page.within["pre"][0])).x, recorded[1].x)
    assert len(page.within["script"]) == 2
    assert set(NAMES) <= set(page.within["td"])
    assert page.data["run"]["measures"]["error"][-1] == recorded[1].error
    assert {path.name: path.read_bytes() for path in folder.iterdir() if path.suffix != ".html"} == before


def test_exports_keep_every_digit_and_no_name_becomes_a_formula_or_markup(folder, recorded):
    result = recorded[1]
    report(folder, "--export", "csv,npz", "--export", "SVG, png")
    _, *estimates = rows(folder / "estimates.csv")
    assert [row[0] for row in estimates] == ["<script>", "'=1+1", *NAMES[2:]]
    assert np.array_equal([[float(cell) for cell in row[1:]] for row in estimates], result.x)
    trajectory = np.array([[float(cell) for cell in row[3:]] for row in rows(folder / "trajectory.csv")[1:]])
    assert np.array_equal(trajectory.reshape(-1, 4, 2), result.history.x)
    assert [float(row[3]) for row in rows(folder / "samples.csv")[1:]] == result.history.error.tolist()
    assert [row[4] for row in rows(folder / "events.csv") if row[2] == "fault"] == ["'=1+1"]
    with np.load(folder / "run.npz") as arrays:
        assert arrays["agents"].tolist() == NAMES
        assert np.array_equal(arrays["x"], result.history.x)
        assert np.array_equal(arrays["error"], result.history.error)
    texts = {element.text for element in ElementTree.parse(folder / "run.svg").iter()}
    assert {"agent <script>", "agent $x^$", "tick"} <= texts
    assert imread(folder / "run.png").std() > 0.01


@pytest.mark.parametrize("text", ["=1+1", "+1", "-1", "@SUM(A1)", " =1", "\t1", "\r1", "＝1"])
def test_text_that_a_spreadsheet_would_run_is_quoted_and_numbers_are_not(text):
    content = csv_bytes([text], [[text, -1.5, np.float64(0.1), None, np.nan]]).decode("utf-8-sig")
    assert content.count(f"'{text}") == 2
    assert content.endswith(",-1.5,0.1,,\r\n")


def test_several_records_are_compared_by_what_differs(folder, tmp_path):
    other = tmp_path / "other" / folder.name
    slower = tickmesh.simulate(DOCUMENT | {"algorithm": {"name": "diging", "step": 0.02}}, out=other)
    names = [
        run["name"] for run in report(folder, other, "--out", tmp_path / "out", "--export", "csv,svg")["runs"]
    ]
    assert names[1] == f"other-{folder.name}"
    page = Page(tmp_path / "out" / "report.html")
    assert page.within["td"][-3:] == ["algorithm.step", "0.03", "0.02"]
    assert page.data["runs"][1]["tick"][-1] == slower.ticks
    assert rows(tmp_path / "out" / "comparison.csv")[2][:3] == [names[1], "optimal", str(slower.ticks)]
    assert (tmp_path / "out" / f"{names[1]}-run.svg").exists()


def test_no_file_is_replaced_unless_asked(folder):
    report(folder, "--export", "csv,npz,svg")
    report(folder, "--export", "csv,npz,svg")
    (folder / "events.csv").write_text("my notes")
    (folder / "report.html").unlink()
    with pytest.raises(tickmesh.InputError, match=r"events\.csv exists.*--force"):
        report(folder, "--export", "csv")
    assert (folder / "events.csv").read_text() == "my notes"
    assert not (folder / "report.html").exists()
    report(folder, "--export", "csv", "--force")
    assert rows(folder / "events.csv")[0][0] == "tick"


def test_mistakes_get_advice(folder):
    for arguments, words in [
        ([folder.parent], "Did you mean .*my run"),
        ([folder / "run.sqlite"], "Did you mean .*my run"),
        ([folder / "absent"], "--out DIR"),
        ([folder, folder], "twice"),
        ([folder, "--export", "cvs"], "Did you mean 'csv'"),
        ([folder, "--out", folder / "result.json" / "a.html"], "cannot write"),
    ]:
        with pytest.raises(tickmesh.InputError, match=words):
            report(*arguments)


def cut(path, share):
    content = path.read_bytes()
    path.write_bytes(content[: int(len(content) * share)])


def alter(folder, statement):
    with closing(sqlite3.connect(folder / "run.sqlite")) as database, database:
        database.execute(statement)


DAMAGES = {
    "no result": (lambda f: (f / "result.json").unlink(), "no verdict", "interrupted", True),
    "half a result": (lambda f: cut(f / "result.json", 0.5), "result.json could not", "interrupted", True),
    "no scenario": (lambda f: (f / "scenario.json").unlink(), "scenario.json could not", "optimal", True),
    "no database": (lambda f: (f / "run.sqlite").unlink(), "no samples", "optimal", False),
    "empty database": (lambda f: cut(f / "run.sqlite", 0), "no samples", "optimal", False),
    "not a database": (lambda f: (f / "run.sqlite").write_text("x" * 999), "no samples", "optimal", False),
    "database cut short": (lambda f: cut(f / "run.sqlite", 0.7), "samples end at tick", "optimal", True),
    "no meta": (lambda f: alter(f, "DROP TABLE meta"), "the graph and the versions", "optimal", True),
    "no events": (lambda f: alter(f, "DROP TABLE events"), "events could not", "optimal", True),
    "a bad sample": (
        lambda f: alter(f, "UPDATE samples SET error = 'x' WHERE tick = 90"),
        "samples end at tick 89",
        "optimal",
        True,
    ),
}


@pytest.mark.parametrize(("damage", "words", "status", "charts"), DAMAGES.values(), ids=DAMAGES)
def test_a_damaged_record_shows_what_is_there_and_says_what_is_missing(folder, damage, words, status, charts):
    damage(folder)
    (run,) = report(folder, "--export", "csv,npz,svg")["runs"]
    page = Page(folder / "report.html")
    assert run["status"] == status
    assert words in " ".join(run["missing"])
    assert set(run["missing"]) <= set(page.within["li"])
    assert bool(page.data["run"]) == charts
    assert "<script>" in page.within["td"]
    if words != "no verdict":
        with pytest.raises(tickmesh.InputError, match="damaged"):
            tickmesh.load(folder)


def test_random_damage_to_the_database_never_ends_in_a_traceback(folder):
    sound, random = (folder / "run.sqlite").read_bytes(), np.random.default_rng(0)
    noticed = 0
    for _ in range(60):
        content = bytearray(sound)
        for place in random.integers(100, len(content), 12):
            content[place] = random.integers(256)
        (folder / "run.sqlite").write_bytes(content)
        noticed += bool(report(folder, "--force")["runs"][0]["missing"])
    assert noticed > 10


def test_a_run_that_is_still_going_is_reported_with_its_panel(tmp_path):
    session = Session(make_plan(tickmesh.scenario(DOCUMENT)), tmp_path)
    chart = PanelChart("Set-point", "hour", "°C", [0, 1], {"agents": [13.0, None]})
    session.journal.record.describe(panel=asdict(Panel("Building", charts=[chart])))  # as releases have
    session.driver.act(Clock.hold, 30)
    Simulation(session).run()
    assert "no verdict" in report(tmp_path)["runs"][0]["missing"][0]
    data = Page(tmp_path / "report.html").data
    assert (data["run"]["tick"], data["charts"][0]["lines"]) == (30, {"agents": [13.0, None]})
    session.close()
    assert "stopped at tick 30" in report(tmp_path, "--force")["runs"][0]["missing"][0]


def test_a_large_record_is_read_within_a_bound_and_keeps_its_last_estimates(folder, recorded):
    commits = Recorded(folder, memory=10_000).commits
    assert len(commits) == len(recorded[1].history)
    assert 10 < sum(bool(len(commit.x)) for commit in commits) < len(commits) / 4
    assert np.array_equal(commits[-1].x, recorded[1].x)


def test_thinning_loses_no_spike():
    values = np.ones(1_000_003)
    values[[17, 654_321]] = 50, 1e-9
    kept = peaks(values, 400)
    assert len(kept) <= 802
    assert {0, 17, 654_321, 1_000_002} <= set(kept.tolist())


def test_a_result_plots_itself_and_displays_in_a_notebook(recorded, tmp_path):
    result = recorded[1]
    figure = result.plot(tmp_path / "a.png", variable=1)
    above, below = figure.axes
    assert [line.get_ydata()[-1] for line in above.lines[:4]] == result.x[:, 1].tolist()
    assert (below.get_yscale(), below.lines[0].get_ydata()[-1]) == ("log", result.error)
    assert (tmp_path / "a.png").read_bytes()[:4] == figure._repr_png_()[:4] == b"\x89PNG"
    shown = result._repr_html_()
    assert "&lt;script&gt;" in shown
    assert "<script" not in shown
    assert result.reason in shown
    with pytest.raises(tickmesh.InputError, match="from 0 to 1"):
        result.plot(variable=2)


def test_a_diverged_run_of_many_agents_is_drawn(tmp_path):
    result = tickmesh.simulate(quadratic(size=50, algorithm={"name": "diging", "step": 1e30}), out=tmp_path)
    assert report(tmp_path, "--export", "png")["runs"][0]["status"] == result.status == "diverged"


@pytest.mark.parametrize(("recover", "word"), [(1, "FAIL"), (1000, "PASS")])
def test_a_drill_is_headed_by_its_expectations_and_repeated_as_a_drill(tmp_path, recover, word):
    (tmp_path / "later.csv").write_text("tick,0\n300,5\n")
    document = {
        "graph": {"kind": "ring", "nodes": 4},
        "objective": {"kind": "average", "values": [1, 2, 3, 4]},
        "changes": [{"file": "later.csv"}],
        "run": {"window": 1},
        "expect": {"status": "optimal", "recover": recover},
    }
    path = write(tmp_path / "a.toml", document)
    printed = cli_json("drill", path, "--simulate", "--out", tmp_path / "r", status=int(word == "FAIL"))
    report(tmp_path / "r")
    page = Page(tmp_path / "r" / "report.html")
    assert word in page.within["span"]
    assert "optimal" not in page.within["span"]
    assert {check["text"] for check in printed["drills"][0]["checks"]} <= set(page.within["td"])
    assert "tickmesh drill scenario.toml" in page.within["code"]


def test_fits_are_compared_by_coefficients_and_scores_and_no_name_has_two_values(tmp_path):
    table = np.random.default_rng(0).normal([10, 500, 0], [2, 100, 1], (40, 3))
    np.savetxt(tmp_path / "a.csv", table, delimiter=",", header="alcohol,sugar,quality", comments="")
    fit = {"kind": "least-squares", "file": tmp_path / "a.csv", "target": "quality", "intercept": True}
    for name, keys in (("plain", {"standardize": True}), ("ridge", {"l2": 100})):
        tickmesh.simulate(quadratic(objective=fit | keys, algorithm={}), out=tmp_path / name)
    right, squares = np.linalg.lstsq(np.column_stack([table[:, :2], np.ones(40)]), table[:, 2])[:2]
    report(tmp_path / "plain", tmp_path / "ridge", "--out", tmp_path / "both", "--export", "csv,npz")
    page = Page(tmp_path / "both" / "report.html")
    assert {"plain: coefficient", "plain: standard error", "ridge: coefficient"} <= set(page.within["th"])
    cells = page.within["td"]
    assert float(cells[cells.index("alcohol") + 1]) == pytest.approx(right[0], rel=1e-6)
    assert f"{np.sqrt(squares[0] / 40):.6g}" in cells
    assert rows(tmp_path / "both" / "comparison.csv")[0][-1] == "training rmse"
    assert rows(tmp_path / "both" / "plain-estimates.csv")[0][1] == "alcohol (standardised)"
    assert rows(tmp_path / "both" / "ridge-trajectory.csv")[0][3:] == ["alcohol", "sugar", "intercept"]
    assert np.load(tmp_path / "both" / "ridge-run.npz")["variables"][0] == "alcohol"
