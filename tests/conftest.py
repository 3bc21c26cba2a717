import os
import secrets
import shutil
import sys
from contextlib import ExitStack, closing

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("TICKMESH_TEST_SESSION", secrets.token_hex(4))  # xdist's workers inherit it
os.environ.pop("TICKMESH_TOKEN", None)
os.environ.pop(
    "PYTHONDONTWRITEBYTECODE", None
)  # or each process that a test starts compiles the source again

import docker_engine
import pytest
from hypothesis import settings

from support import Started

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_sessionfinish(session):
    if not hasattr(session.config, "workerinput"):
        docker_engine.remove_images()


@pytest.fixture
def base_image(monkeypatch):
    """Has tickmesh, and Compose, build on an image that needs no registry."""
    monkeypatch.setenv("TICKMESH_BASE_IMAGE", docker_engine.base_image())


@pytest.fixture
def image(base_image):
    """The image of this checkout, which the first worker to ask has tickmesh build."""
    code = "from tickmesh.deploy.containers.docker import ready_image; print(ready_image(None))"
    with docker_engine.one_at_a_time():  # in a new process, which has not loaded cvxpy
        return docker_engine.output(sys.executable, "-P", "-c", code)


@pytest.fixture
def project(base_image, tmp_path):
    """Makes a `docker_engine.Project` of a Compose file, and takes it down after the test."""
    with ExitStack() as stack:
        yield lambda file, secret=None: stack.enter_context(
            closing(docker_engine.Project(file, tmp_path, secret))
        )


@pytest.fixture
def start():
    """Starts commands in the background, and ends those that are still running after the test."""
    started = []

    def begin(*arguments, **options):
        started.append(Started(*arguments, **options))
        return started[-1]

    yield begin
    for process in started:
        process.kill()
        process.communicate()


@pytest.fixture(scope="module")
def browser():
    found = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if found is None:
        pytest.skip("there is no Chromium on PATH")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as driver:
        loopback_only = ["--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
        yield driver.chromium.launch(executable_path=found, args=loopback_only)
