"""What the dashboard costs a run, and how the page and the report fare with a large one.

1. The tick rate of a ring of ten processes at full speed: with no page, with one open in Chromium on the
   same machine, and with that browser frozen by SIGSTOP. The three alternate, and medians are compared.
2. With 1,000 agents and the samples of a million ticks (made up, since running them takes minutes): the
   size and cost of one view, the time until the page has drawn it, and the time to make the report.
"""

import asyncio
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
import urllib.request
from pathlib import Path
from statistics import median

import numpy as np
import orjson
import psutil
from playwright.async_api import async_playwright

import tickmesh
from tickmesh.coordinator.dashboard.board import Wish
from tickmesh.coordinator.dashboard.routes import BOARD
from tickmesh.coordinator.entries import Commit, HistoryPoint
from tickmesh.coordinator.service.server import CoordinatorService, CoordinatorSettings
from tickmesh.planning.planner import make_plan
from tickmesh.reports.page import report_page
from tickmesh.results.records import Recorded
from tickmesh.running.session import Session

ROUNDS, SECONDS = 6, 3.0
RING = {
    "graph": {"kind": "ring", "nodes": 10},
    "objective": {"kind": "average", "values": list(range(10)), "noise": 0.1},
    "algorithm": {"name": "diging", "step": 0.1},
    "run": {"ticks": "unlimited"},
}
DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def tick(url):
    with DIRECT.open(f"{url}/status") as response:
        return json.load(response)["tick"]


async def rate(url):
    first, began = tick(url), time.perf_counter()
    await asyncio.sleep(SECONDS)
    return (tick(url) - first) / (time.perf_counter() - began)


def browser_processes():
    return [child for child in psutil.Process().children(recursive=True) if "chrom" in child.name()]


def browser_seconds():
    return sum(sum(process.cpu_times()[:2]) for process in browser_processes())


async def frozen_rate(url):
    own = browser_processes()
    try:
        for process in own:
            process.suspend()
        return await rate(url)
    finally:
        for process in own:
            process.resume()


async def overhead(page, folder):
    (folder / "ring.json").write_text(json.dumps(RING))
    command = [sys.executable, "-m", "tickmesh", "run", str(folder / "ring.json")]
    rates = {"no page": [], "an open page": [], "a stalled browser": []}
    busy = []
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as run:
        try:
            url = next(found[1] for line in run.stderr if (found := re.search(r"coordinator at (\S+)", line)))
            while tick(url) < 2000:
                await asyncio.sleep(0.2)
            for _ in range(ROUNDS):
                rates["no page"].append(await rate(url))
                await page.goto(url)
                await page.wait_for_selector(".agent")
                await asyncio.sleep(1)
                before = browser_seconds()
                rates["an open page"].append(await rate(url))
                busy.append((browser_seconds() - before) / SECONDS)
                rates["a stalled browser"].append(await frozen_rate(url))
                await page.goto("about:blank")
                await asyncio.sleep(1)
        finally:
            run.terminate()
    for name, found in rates.items():
        cost = 1 - median(found) / median(rates["no page"])
        spread = f"{min(found):,.0f} to {max(found):,.0f}"
        print(f"{name:18} {median(found):7,.0f} ticks/s ({spread}), {cost:+.1%} lost")
    print(f"the open page takes {median(busy):.1%} of one core")


async def large(page, folder):
    values = np.random.default_rng(0).normal(size=1000)
    graph, objective = {"kind": "grid", "rows": 25, "columns": 40}, {"kind": "average", "values": values}
    session = Session(make_plan(tickmesh.scenario(graph=graph, objective=objective)), folder / "large")
    for at in range(0, 1_000_001, 50):
        fading = float(np.exp(-at / 200_000))
        point = HistoryPoint(at, 0, at / 1000, 3 * fading, 2 * fading, fading, 0.0, 0, 0, 0, 0, 0)
        session.journal.take(Commit(point, fading * values[:, None]))
    session.clock.tick = 1_000_000
    async with CoordinatorService(session.driver, CoordinatorSettings()) as service:
        board, costs = service.app[BOARD], []
        wish = Wish(graph=board.view(Wish())["key"])
        for _ in range(20):
            began = time.perf_counter()
            view = orjson.dumps(board.view(wish), option=orjson.OPT_SERIALIZE_NUMPY)
            costs.append(time.perf_counter() - began)
        print(f"a view of the large run: {len(view) / 1e3:.0f} kB, {median(costs) * 1e3:.1f} ms")
        began = time.perf_counter()
        await page.goto(service.url)
        await page.wait_for_selector("#estimates .line", state="attached")
        print(f"the page is drawn after {time.perf_counter() - began:.2f} s")
        select = """async (agent) => {
            const began = performance.now();
            const target = document.querySelector(`.agent[data-number="${agent}"]`);
            target.dispatchEvent(new Event("click", {bubbles: true}));
            await new Promise((done) => requestAnimationFrame(() => setTimeout(done)));
            return performance.now() - began;
        }"""
        clicks = [await page.evaluate(select, agent) for agent in range(0, 1000, 100)]
        print(f"a click is drawn after {median(clicks):.0f} ms")
        await page.goto("about:blank")
    session.close()
    began = time.perf_counter()
    report = report_page({"large": Recorded(folder / "large")})
    print(f"its report: {len(report) / 1e3:.0f} kB in {time.perf_counter() - began:.2f} s")


async def main():
    os.environ.pop("TICKMESH_TOKEN", None)
    async with async_playwright() as driver:
        browser = await driver.chromium.launch(executable_path=shutil.which("chromium"))
        page = await browser.new_page(viewport={"width": 1360, "height": 900})
        with tempfile.TemporaryDirectory() as folder:
            await overhead(page, Path(folder))
            await large(page, Path(folder))


if __name__ == "__main__":
    asyncio.run(main())
