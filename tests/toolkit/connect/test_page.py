"""The live floor plan."""

import asyncio
import base64
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime
from queue import Queue

import aiohttp
import pytest
from sites import site_document

from support import free_port
from tickmesh.connect.page import floor_page
from tickmesh.connect.points import Site
from tickmesh.connect.status import Status
from tickmesh.connect.survey import survey
from tickmesh.protocol.errors import InputError

SILENT = survey(Site.parse(site_document()), {}, 0)


async def test_only_its_health_is_shown_without_the_secret():
    async def status(route, **headers):
        async with client.get(f"http://127.0.0.1:{port}/{route}", headers=headers) as answer:
            return answer.status

    def basic(password):
        return "Basic " + base64.b64encode(f"anyone:{password}".encode()).decode()

    async with (
        floor_page("127.0.0.1", port := free_port(), "s:é", None) as show,
        aiohttp.ClientSession() as client,
    ):
        assert await status("status", Authorization=basic("s:é")) == 503
        show(Status(datetime.now(), SILENT, None, None, "nothing is heard"))
        assert [await status(route) for route in ("healthz", "", "status")] == [200, 401, 401]
        for wrong in (basic("s"), "Basic !", "Basic é", "Bearer s"):
            assert await status("status", Authorization=wrong) == 401
        assert await status("", Authorization=basic("s:é")) == 200


async def test_it_does_not_listen_beyond_loopback_without_a_secret():
    with pytest.raises(InputError, match="needs a secret"):
        async with floor_page("192.0.2.1", 0, None, None):
            pass


def test_a_browser_follows_the_intervals_and_says_when_its_picture_is_old(browser):
    port, statuses, up = free_port(), Queue(), Queue()

    async def serve():
        async with floor_page("127.0.0.1", port, "secret", None) as show:
            up.put(True)
            while status := await asyncio.to_thread(statuses.get):
                show(status)

    with ThreadPoolExecutor(1) as thread:
        thread.submit(asyncio.run, serve())
        try:
            up.get(timeout=60)
            page = browser.new_page(http_credentials={"username": "", "password": "secret"})
            page.goto(f"http://127.0.0.1:{port}")
            statuses.put(Status(datetime.now(), SILENT, 15.04, None, "advice only"))
            page.get_by_text("15.0 °C").wait_for()
            assert page.locator(".room.out").count() == 3
            assert page.locator("#lost").is_hidden()
        finally:
            statuses.put(None)
    page.locator("#lost").wait_for()
