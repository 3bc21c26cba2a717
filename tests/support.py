"""What the tests share: the command line, public data, small scenarios, and services as processes."""

import asyncio
import json
import os
import re
import socket
import subprocess
import sys
import time
import urllib.request
from pathlib import Path

import numpy as np
import pytest
import tomli_w

ROOT = Path(__file__).parents[1]
DATA = Path(os.environ.get("TICKMESH_TEST_DATA", ROOT.parent / "shared" / "data"))
COMMAND = [sys.executable, "-P", "-m", "tickmesh"]
_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def data(name):
    """A public data file. The test is skipped where the data is absent."""
    if not (DATA / name).exists():
        pytest.skip(f"the public data file {name} is absent; set TICKMESH_TEST_DATA")
    return DATA / name


def cli(*arguments, cwd=None, env=None):
    command = [*COMMAND, *map(str, arguments)]
    return subprocess.run(
        command, cwd=cwd, env=os.environ | (env or {}), capture_output=True, encoding="utf-8"
    )


def cli_json(*arguments, status=0, **options):
    done = cli(*arguments, "--json", **options)
    assert done.returncode == status, done.stderr
    return json.loads(done.stdout)


def assert_mypy_finds_the_wrong_lines(program, folder):
    """It must report exactly the lines that end in `# wrong`."""
    (folder / "mine.py").write_text(program)
    command = [sys.executable, "-m", "mypy", "--strict", "--config-file=", "mine.py"]
    done = subprocess.run(command, cwd=folder, capture_output=True, encoding="utf-8")
    found = {int(line.split(":")[1]) for line in done.stdout.splitlines() if ": error:" in line}
    wrong = {number for number, line in enumerate(program.splitlines(), 1) if line.endswith("# wrong")}
    assert found == wrong, done.stdout + done.stderr


def write(path, document):
    """Save a scenario as TOML."""
    path.write_text(tomli_w.dumps(document), encoding="utf-8")
    return path


def quadratic(size=6, dimension=2, seed=0, **tables):
    """A ring with seeded diagonal quadratic costs, solved by diging. `tables` replace its own."""
    random = np.random.default_rng(seed)
    hessian, linear = random.uniform(1, 3, (size, dimension)), random.normal(0, 3, (size, dimension))
    return {
        "graph": {"kind": "ring", "nodes": size},
        "objective": {"kind": "quadratic", "hessian": hessian.tolist(), "linear": linear.tolist()},
        "algorithm": {"name": "diging", "step": 0.03},
    } | tables


def optimum(document, without=()):
    """The closed-form minimiser of a `quadratic` scenario, less some agents."""
    hessian, linear = (
        np.delete(document["objective"][key], list(without), axis=0) for key in ("hessian", "linear")
    )
    return linear.sum(axis=0) / hessian.sum(axis=0)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def get_json(url, headers=None):
    with _DIRECT.open(urllib.request.Request(url, headers=headers or {}), timeout=30) as response:
        return json.load(response)


def until(condition, what="the condition", patience=90):
    """Poll for something that gives no event, such as another process's state, and return it."""
    give_up = time.monotonic() + patience
    while time.monotonic() < give_up:
        try:
            if found := condition():
                return found
        except OSError:
            pass  # a service that is not up yet
        time.sleep(0.02)
    raise AssertionError(f"gave up waiting for {what}")


class Started(subprocess.Popen):
    """A tickmesh command in the background; see the `start` fixture."""

    def __init__(self, *arguments, env=None):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "encoding": "utf-8"}
        super().__init__([*COMMAND, *map(str, arguments)], env=os.environ | (env or {}), **pipes)
        self.said = ""

    def expect(self, pattern):
        """Read stderr up to the first line that matches."""
        for line in self.stderr:
            self.said += line
            if match := re.search(pattern, line):
                return match
        raise AssertionError(f"the command ended without saying {pattern!r}:\n{self.said}")

    def url(self):
        return self.expect(r"coordinator at (\S+)")[1]

    def result(self, status=0):
        """Wait for the end of a command that was given --json."""
        printed, said = self.communicate()
        assert self.returncode == status, self.said + said
        return json.loads(printed)


async def eventually(condition):
    async with asyncio.timeout(90):
        while not condition():
            await asyncio.sleep(0.005)
