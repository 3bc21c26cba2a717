"""The page that a study leaves, in a browser."""

import shlex

import pytest

from support import cli, cli_json

expect = pytest.importorskip("playwright.sync_api").expect


def test_the_page_states_the_money_saved_and_its_own_recipe_repeats_it(browser, tmp_path):
    (home := tmp_path / "home").mkdir()
    building = cli("hvac", "--example").stdout.replace('"USD"', '"<b>€"')
    (home / "my office.toml").write_text(building, encoding="utf-8")
    options = ("--day", "shoulder", "--simulate", "--set", "agents.interval=60", "--out", home / "kept")
    runs = cli_json("hvac", home / "my office.toml", *options)["runs"]
    cost = {run["controller"]: run["cost"] for run in runs}
    kept = (home / "kept/report.html").read_text(encoding="utf-8")
    cli_json("report", home / "kept", "--out", tmp_path / "sent.html")
    assert (tmp_path / "sent.html").read_text(encoding="utf-8") == kept
    assert str(home) not in kept

    with browser.new_context(viewport={"width": 390, "height": 800}) as context:
        page = context.new_page()
        page.goto((tmp_path / "sent.html").as_uri())
        saved = cost["trim and respond"] - cost["agents, admm"]
        expect(page.locator("dd").first).to_have_text(f"{cost['agents, admm']:.2f} <b>€")
        expect(page.locator("dd").last).to_contain_text(f"{abs(saved):.2f} <b>€")
        expect(page.locator("dt").last).to_have_text(
            f"{'saved' if saved > 0 else 'lost'} against trim and respond"
        )
        expect(page.locator(".chart .line")).to_have_count(2 * len(runs))
        assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
        (tmp_path / page.inner_text("summary")).write_text(page.text_content("details pre"), encoding="utf-8")
        command = shlex.split(page.inner_text(".command"))
    assert cli_json(*command[1:], cwd=tmp_path)["runs"] == runs


def test_a_sweep_has_a_page_though_it_has_no_run_record(tmp_path):
    result = cli_json("hvac", "--sweep", "--out", tmp_path)
    page = cli_json("report", tmp_path)["report"]
    last = result["graphs"]["complete"][-1]["supply_air"].values()
    with open(page, encoding="utf-8") as file:
        assert "".join(f"<td>{value:.2f}</td>" for value in last) in file.read()
