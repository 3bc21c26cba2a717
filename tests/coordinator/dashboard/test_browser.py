"""The dashboard and the report in headless Chromium, against real processes."""

import json
import re
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest

import tickmesh
from support import cli_json, data, free_port, get_json, optimum, quadratic, until, write

playwright = pytest.importorskip("playwright.sync_api")
expect = playwright.expect
expect.set_options(timeout=60_000)

NAMES = ["<script>", "=1+1", "</script><img src=x onerror=alert(1)>", "{aside} $a$"]
NAMED_RING = {"nodes": NAMES, "edges": list(zip(NAMES, NAMES[1:] + NAMES[:1], strict=True))}
ENDLESS = {"ticks": "unlimited", "period": 0.004}
NO_BROWSER = {"BROWSER": "", "DISPLAY": "", "WAYLAND_DISPLAY": ""}


@pytest.fixture
def page(browser):
    """After the test: no error beyond those that it took out of `errors`, and requests to one host only."""
    with browser.new_context(viewport={"width": 1280, "height": 900}) as context:
        page = context.new_page()
        page.set_default_timeout(60_000)
        page.errors, page.urls = [], []
        page.on("console", lambda line: line.type in ("error", "warning") and page.errors.append(line.text))
        page.on("pageerror", lambda error: page.errors.append(error.stack))
        page.on("dialog", lambda dialog: (page.errors.append(dialog.message), dialog.dismiss()))
        page.on("request", lambda request: page.urls.append(request.url))
        yield page
        assert page.errors == []
        assert len({url.split("/")[2] for url in page.urls if not url.startswith("data:")}) == 1


def figure(page, name):
    return page.locator("#figures div", has=page.get_by_text(name, exact=True)).locator("dd")


def tick(page):
    return int(figure(page, "tick").inner_text().replace(",", ""))


def agent(page, number):
    return page.locator(f'.agent[data-number="{number}"]')


def press(page, name):
    page.get_by_role("button", name=name).click()


def shown_estimate(page):
    found = re.search(r"estimate (\S+)", page.inner_text("#summary"))
    return float(found[1].replace("−", "-")) if found else np.nan


def fits(page):
    return page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def test_a_click_makes_an_agent_stubborn_healing_undoes_it_and_the_drill_replays_both(page, start, tmp_path):
    document = quadratic(size=4, dimension=1, graph=NAMED_RING, run=ENDLESS, description="<b>bold</b>")
    run = start("run", write(tmp_path / "a.toml", document), "--dashboard", env=NO_BROWSER)
    page.goto(run.expect(r"dashboard at (\S+)")[1])
    expect(page.locator("#state")).to_have_text("running")
    expect(page.locator("#title")).to_have_text("<b>bold</b>")
    assert page.locator("#agent option").all_inner_texts()[1:3] == NAMES[:2]

    def others_reach(value):
        agent(page, 2).locator(".body").click()
        until(lambda: abs(shown_estimate(page) - value) < 1e-4, f"the estimate {value}")
        return agent(page, 2).locator(".body").get_attribute("fill")

    others_reach(optimum(document)[0])
    agent(page, 0).locator(".body").click()
    page.get_by_label("at", exact=True).fill("25")
    press(page, "Make stubborn")
    expect(agent(page, 0).locator(".marks")).to_contain_text("stubborn")
    pulled = others_reach(25)
    press(page, "Restore stubborn: agent <script>")
    assert others_reach(optimum(document)[0]) != pulled
    expect(page.locator("#timeline")).to_contain_text("stubborn: agent <script>")

    page.locator(".reach").first.dispatch_event("click")
    page.keyboard.press("Enter")
    expect(page.locator("#graph .edge.cut")).to_have_attribute("d", re.compile("M"))
    press(page, "Heal cut")
    page.get_by_role("button", name="Delay").dblclick()
    expect(agent(page, 0)).to_have_attribute("data-marks", re.compile("late"))
    press(page, "Kill")
    expect(agent(page, 0)).to_have_attribute("data-marks", re.compile("lost"))
    press(page, "Restore crash")
    expect(agent(page, 0)).not_to_have_attribute("data-marks", re.compile("lost"))
    restored = tick(page)
    until(lambda: tick(page) > restored)
    press(page, "Pause")
    expect(page.locator("#state")).to_have_text("paused")
    with page.expect_download() as download:
        press(page, "Save as drill")
    download.value.save_as(tmp_path / "drill.toml")
    drill = tomllib.loads((tmp_path / "drill.toml").read_text())
    assert [fault["kind"] for fault in drill["faults"]] == ["stubborn", "cut", "delayed", "crash"]
    assert tickmesh.simulate(drill).x[0, 0] == pytest.approx(shown_estimate(page), rel=1e-5)
    cli_json("drill", tmp_path / "drill.toml", "--simulate", "--set", "run.period=0")
    assert page.locator("main img, main script, main b").count() == 0


def test_the_page_reconnects_when_a_killed_coordinator_is_started_again(page, start, tmp_path):
    path, port = write(tmp_path / "a.toml", quadratic(size=4, run=ENDLESS)), free_port()
    command = ("coordinator", path, "--port", port, "--out", tmp_path / "record")
    first = start(*command)
    page.goto(url := first.url())
    expect(page.locator("#holding")).to_contain_text("Waiting for 0, 1, 2, 3")
    for ids in ("01", "23"):
        start("node", "--coordinator", url, "--id", ids[0], "--id", ids[1])
    until(lambda: tick(page) > 50)
    page.select_option("#agent", "1")
    press(page, "Make stubborn")
    expect(agent(page, 1)).to_have_attribute("data-marks", re.compile("stubborn"))
    assert page.errors == []

    first.kill()
    expect(page.locator("#state")).to_have_text("reconnecting")
    expect(page.get_by_role("button", name="Pause")).to_be_disabled()
    expect(page.locator("#warnings")).to_contain_text("has not answered")
    expect(page.locator("#summary")).not_to_contain_text("hears the coordinator")
    expect(page.locator("#graph")).to_have_css("filter", "grayscale(1)")
    before = tick(page)
    start(*command)
    expect(page.locator("#state")).to_have_text("running")
    until(lambda: tick(page) > before + 100)
    expect(page.locator("#graph")).to_have_css("filter", "none")
    press(page, "Restore stubborn")
    expect(agent(page, 1)).not_to_have_attribute("data-marks", re.compile("stubborn"))
    # Chromium itself reports each connection that fails, and no page can keep it from that.
    page.errors[:] = [error for error in page.errors if "Failed to load resource: net::ERR_" not in error]


def test_the_secret_is_asked_for_and_the_keyboard_drives_a_narrow_dark_page(page, start, tmp_path):
    secret, opened = "pässword-of-some-length", tmp_path / "opened"
    opener = tmp_path / "opener.py"
    opener.write_text(f"import os, sys; open({str(opened)!r}, 'w').write(repr((sys.argv[1], os.environ)))")
    environment = {"TICKMESH_TOKEN": secret, "BROWSER": f"{Path(sys.executable).as_posix()} {opener} %s"}
    run = start("demo", "--dashboard", "--hosts", 1, "--set", "run.ticks=400", "--json", env=environment)
    url = run.expect(r"dashboard at (\S+)")[1]
    assert url in until(lambda: opened.read_text())
    assert secret not in opened.read_text()

    page.set_viewport_size({"width": 360, "height": 740})
    page.emulate_media(color_scheme="dark")
    page.goto(url)
    page.get_by_label("Secret").fill("a wrong one")
    page.keyboard.press("Enter")
    expect(page.get_by_role("alert")).to_contain_text("not this run's secret")
    assert "401" in page.errors.pop()
    page.get_by_label("Secret").fill(secret)
    page.keyboard.press("Enter")
    expect(page.locator("#state")).to_have_text("running")
    page.keyboard.press("p")
    expect(page.locator("#state")).to_have_text("paused")
    before = tick(page)
    page.keyboard.press("s")
    expect(figure(page, "tick")).to_have_text(str(before + 1))
    page.locator("#graph svg").focus()
    for key in ("ArrowRight", "ArrowLeft"):
        page.keyboard.press(key)
    expect(page.locator("#agent")).to_have_value("5")
    assert fits(page)
    brightness = "Number(getComputedStyle(document.body).backgroundColor.match(/\\d+/)[0])"
    assert page.evaluate(brightness) < 50
    press(page, "Light theme")
    assert page.evaluate(brightness) > 200

    page.select_option("#pace", "0")
    press(page, "Resume")
    expect(page.locator("#state")).to_have_text("optimal")
    run.expect("The run is over")
    page.reload()
    expect(page.locator("#verdict")).to_contain_text("agree on the optimum")
    page.close()
    assert run.result()["ticks"] == 400
    assert not any("ssword" in text for text in (run.said, *page.urls))


def test_a_short_run_waits_for_the_page(page, start):
    run = start("run", "ring", "--dashboard", "--hosts", 1, "--set", "run.ticks=3", env=NO_BROWSER)
    url = run.expect(r"dashboard at (\S+)")[1]
    assert until(lambda: (status := get_json(f"{url}status"))["state"] != "starting" and status)["tick"] == 0
    page.goto(url)
    expect(page.locator("#state")).to_have_text("unfinished")
    assert tick(page) == 3
    page.evaluate("{ const end = Date.now() + 6000; while (Date.now() < end); }")  # the tab stalls
    assert get_json(f"{url}status")["tick"] == 3


@pytest.mark.parametrize("width", [1366, 390])
def test_the_answer_is_stated_and_a_named_agent_is_found_on_a_map(page, start, tmp_path, width):
    values = list(range(197))
    document = {"graph": {"file": str(data("graphs/Cogentco.gml"))}, "unit": "°C"}
    path = write(tmp_path / "a.toml", document | {"objective": {"kind": "average", "values": values}})
    run = start("run", path, "--dashboard", "--hosts", 1, "--set", "run.period=0.001", env=NO_BROWSER)
    page.set_viewport_size({"width": width, "height": 800})
    page.goto(run.expect(r"dashboard at (\S+)")[1])
    expect(page.locator("#state")).to_have_text("optimal")
    expect(page.locator("#answer dd")).to_have_text("98 °C")

    def apart():
        boxes = [agent(page, number).locator(".body").bounding_box() for number in (183, 70)]
        return np.hypot(*(boxes[0][side] - boxes[1][side] for side in "xy"))

    before = apart()
    page.get_by_label("Find an agent").fill("paris")
    expect(agent(page, 183).locator(".name")).to_have_text("Paris")
    expect(page.locator("#agent")).to_have_value("183")
    assert apart() > 3 * before
    press(page, "Fit")
    assert apart() == pytest.approx(before, abs=1)
    assert fits(page)


def test_a_report_draws_from_its_own_file_and_keeps_names_as_text(page, tmp_path):
    faults = [{"kind": "stubborn", "nodes": NAMES[2:3], "value": 3, "start": 20}]
    for name, graph in (("<i>named", NAMED_RING), ("large", {"kind": "grid", "rows": 25, "columns": 40})):
        size = 4 if graph is NAMED_RING else 1000
        document = quadratic(size, graph=graph, faults=faults * (size == 4), run={"ticks": 100})
        tickmesh.simulate(document | {"description": NAMES[2]}, out=tmp_path / name)

    def show(*names):
        report = cli_json(
            "report", *(tmp_path / name for name in names), "--out", tmp_path / "r.html", "--force"
        )
        page.goto(Path(report["report"]).as_uri())

    show("<i>named")
    expect(page.locator("h1")).to_have_text(NAMES[2])
    assert page.locator("#estimates .legend").inner_text().splitlines() == [f"agent {n}" for n in NAMES]
    expect(agent(page, 2)).to_have_attribute("data-marks", re.compile("stubborn"))
    first = page.locator("#estimates .line").first.get_attribute("d")
    page.get_by_label("Variable").select_option("x[1]")
    assert page.locator("#estimates .line").first.get_attribute("d") != first
    show("large")
    expect(page.locator(".agent")).to_have_count(1000)
    assert page.locator("#estimates .line").count() == 20
    page.set_viewport_size({"width": 360, "height": 740})
    show("<i>named", "large")
    expect(page.locator("#error .legend li")).to_have_text(["<i>named", "large"])
    assert fits(page)
    assert set(page.urls) == {(tmp_path / "r.html").as_uri()}


def test_a_graph_file_s_labels_stay_text_and_its_coordinates_place_the_agents(page, start, tmp_path):
    places = [{"x": 0, "y": 0}, {"x": 40, "y": 0}, {"x": 40, "y": 20}, {}]
    nodes = [{"id": number, "label": NAMES[number]} | place for number, place in enumerate(places)]
    links = [[0, 1], [1, 2], [2, 3], [3, 0]]
    (tmp_path / "map.json").write_text(json.dumps({"nodes": nodes, "links": links}))
    document = quadratic(size=4, graph={"file": "map.json"}, run={"ticks": 3})
    scenario = write(tmp_path / "map.toml", document)

    def check():
        names = [f"{name} ({number})" for number, name in enumerate(NAMES)]
        expect(page.locator("#estimates .legend li")).to_have_text(names)
        expect(agent(page, 0).locator(".name")).to_have_text(NAMES[0])
        moves = [agent(page, number).get_attribute("transform") for number in range(4)]
        points = np.array([re.findall(r"[\d.]+", move) for move in moves], dtype=float)
        points = (points - points[0]) / (points[1, 0] - points[0, 0])
        assert np.allclose(points, [[0, 0], [1, 0], [1, -0.5], [0.5, -0.25]], atol=1e-3)

    run = start("run", scenario, "--dashboard", "--hosts", 1, "--out", tmp_path / "record", env=NO_BROWSER)
    page.goto(run.expect(r"dashboard at (\S+)")[1])
    expect(page.locator("#state")).to_have_text("unfinished")
    check()
    expect(page.locator("#agent option").nth(2)).to_have_text("=1+1 (1)")
    run.expect("The run is over")
    page.goto(Path(cli_json("report", tmp_path / "record", "--out", tmp_path / "r.html")["report"]).as_uri())
    page.urls[:] = page.urls[-1:]
    check()
    expect(page.get_by_role("cell", name=NAMES[2], exact=True)).to_have_count(1)
