"""The local Docker Engine, for tests. No image is pulled, and a build needs no network.

The base is Debian's Python, with wheels from which pip installs. It is made once for all of a session's
workers. Its label passes to each image that is built on it, and by that they are removed at the end.
"""

import json
import os
import re
import shutil
import ssl
import subprocess
import sys
import tempfile
import time
import tomllib
import urllib.request
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from importlib import metadata
from itertools import groupby
from pathlib import Path

import pytest
import yaml
from filelock import FileLock
from manual import FENCE, FILE_NAME

from support import ROOT, free_port, until

SESSION = os.environ["TICKMESH_TEST_SESSION"]
LABEL = f"tickmesh.tests={SESSION}"
_BASE = f"localhost/tickmesh-test-base:{SESSION}"
_LOCK = Path(tempfile.gettempdir()) / f"tickmesh-test-{SESSION}.lock"


def output(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, encoding="utf-8", **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout.strip()


def docker(*arguments, **options):
    return output("docker", *arguments, **options)


def one_at_a_time():
    """Around a build, so that a second worker finds the image of the first."""
    return FileLock(_LOCK)


def base_image():
    """The name of the base. Set TICKMESH_TEST_BASE to use one that you have."""
    if not shutil.which("docker") or subprocess.run(["docker", "info"], capture_output=True).returncode:
        pytest.skip("no Docker Engine answers")
    if own := os.environ.get("TICKMESH_TEST_BASE"):
        return own
    if not shutil.which("debootstrap") or os.geteuid():
        pytest.skip("making the base image needs debootstrap, and root")
    with one_at_a_time(), tempfile.TemporaryDirectory() as scratch:
        if not docker("images", "--quiet", _BASE):
            with ThreadPoolExecutor() as threads:
                wheels = threads.submit(_download_wheels, Path(scratch, "root/wheels"))
                _unpack_debian(Path(scratch))
                wheels.result()
            settings = "ENV PIP_NO_INDEX=1 PIP_FIND_LINKS=/wheels"
            if kernels := os.environ.get("OPENBLAS_CORETYPE"):  # the tests compare the last bits
                settings += f" OPENBLAS_CORETYPE={kernels}"
            import_image(Path(scratch, "root"), _BASE, settings)
    return _BASE


def _unpack_debian(scratch):
    """Python needs none of the packages' install scripts, which would take a minute."""
    wanted = "--variant=minbase", "--include=python3-pip,python3-venv"
    output("debootstrap", "--download-only", *wanted, "bookworm", scratch / "debian")
    for package in scratch.glob("debian/var/cache/apt/archives/*.deb"):
        output("dpkg-deb", "--extract", package, scratch / "root")
    for unused in ("doc", "locale", "man"):
        shutil.rmtree(scratch / "root/usr/share" / unused)
    output("chroot", scratch / "root", "python3", "-m", "compileall", "-q", "/usr/lib/python3.11")


def _download_wheels(folder):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    extras = project["project"]["optional-dependencies"]
    wanted = project["build-system"]["requires"] + project["project"]["dependencies"]
    wanted += extras["analysis"] + extras["connect"]
    wanted += [f"{name}=={metadata.version(name)}" for name in ("numpy", "scipy", "cvxpy", "clarabel")]
    for_debian = "--python-version=3.11", "--only-binary=:all:"
    output(sys.executable, "-m", "pip", "download", *for_debian, "--dest", folder, *wanted)


def import_image(tree, name, *changes):
    changes = [f"--change={change}" for change in (f"LABEL {LABEL}", "ENV PATH=/usr/bin:/bin", *changes)]
    with subprocess.Popen(["tar", "-C", tree, "-c", "."], stdout=subprocess.PIPE) as tar:
        docker("import", *changes, "-", name, stdin=tar.stdout)


def remove_images():
    if _LOCK.exists():
        _LOCK.unlink()
        # The newest come first, and take their nameless parents with them.
        images = docker("images", "--quiet", "--filter", f"label={LABEL}").split()
        if images:
            docker("rmi", "--force", *dict.fromkeys(images))


def left_of(run):
    """The containers, networks and volumes that have this run's label."""
    lists = ("ps", "--all"), ("network", "ls"), ("volume", "ls")
    return [
        one for kind in lists for one in docker(*kind, "-q", f"--filter=label=tickmesh.run={run}").split()
    ]


@contextmanager
def engine_events():
    """Gives a function of a run that has ended: what the engine did to each of its containers, in order."""

    def of(run):
        names, actions = {}, defaultdict(list)
        for event in map(json.loads, listener.stdout):
            actor, action = event["Actor"], event["Action"]
            name = actor["Attributes"].get("name", "")
            if (name, action) == (run, "destroy"):
                # The engine reports some actions twice.
                return {node: [action for action, _ in groupby(done)] for node, done in actions.items()}
            if name.startswith(f"{run}-"):
                names[actor["ID"]] = name.removeprefix(f"{run}-")
            if name.startswith(run) and action != "attach":
                actions[names.get(actor["Attributes"].get("container", actor["ID"]))].append(action)
        raise AssertionError("the engine's events ended early")

    command = ["docker", "events", f"--since={time.time()}", "--format={{json .}}"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as listener:
        try:
            yield of
        finally:
            listener.kill()


def tutorial_files(folder):
    """Save the blocks of the data tutorial, as its reader does."""
    for _, _, code in FENCE.findall((ROOT / "docs/tutorials/data.md").read_text()):
        if name := FILE_NAME.match(code):
            (folder / name[1]).write_text(code)


class Project:
    """A Compose project under a name of its own, with its ports moved to free ones."""

    def __init__(self, file, scratch, secret=None):
        self.name, self._file = f"tickmesh-test-{SESSION}-{free_port()}", scratch / "moved.yaml"
        self._folder = file.parent
        self._secret = secret or (file.parent / "secrets/coordinator.token").read_text()
        self.tls = (file.parent / "secrets/ca.crt").exists()
        document, self.ports = yaml.safe_load(file.read_text()), {}
        for name, service in document["services"].items():
            service["dns"] = ["127.0.0.1"]  # nobody outside is asked for the name of a stopped service
            service["image"] = service["image"].replace(":demo", f":demo-{SESSION}")
            if "ports" in service:
                self.ports[name] = free_port()
                service["ports"] = [re.sub(r":\d+:", f":{self.ports[name]}:", *service["ports"])]
        self._file.write_text(yaml.safe_dump(document))

    def compose(self, *arguments):
        command = (
            [shutil.which("docker-compose")] if shutil.which("docker-compose") else ["docker", "compose"]
        )
        where = "-p", self.name, "-f", self._file, "--project-directory", self._folder
        return output(*command, *where, *arguments, env=os.environ | {"TICKMESH_TOKEN": self._secret})

    def up(self):
        self.compose("up", "--detach")

    def container(self, service):
        labels = f"project={self.name}", f"service={service}"
        return docker("ps", "-aq", *(f"--filter=label=com.docker.compose.{label}" for label in labels))

    def inspect(self, service):
        return json.loads(docker("inspect", self.container(service)))[0]

    def log(self, service):
        return output("sh", "-c", f"docker logs {self.container(service)} 2>&1")

    def healthy(self, service):
        """Runs the image's health check now."""
        check = self.inspect(service)["Config"]["Healthcheck"]["Test"][1:]
        return not subprocess.run(["docker", "exec", self.container(service), *check]).returncode

    def status(self, service):
        """Waits for the container to end."""
        return int(docker("wait", self.container(service)))

    def ask(self, route, body=None, of="coordinator", method=None):
        """At its published port, or else at its address on the project's network."""
        address = f"127.0.0.1:{self.ports.get(of)}"
        if of not in self.ports:
            (network,) = self.inspect(of)["NetworkSettings"]["Networks"].values()
            if not network["IPAddress"]:
                raise ConnectionError(f"{of} is not running")
            address = f"{network['IPAddress']}:7400"
        tls = ssl.create_default_context()
        tls.check_hostname, tls.verify_mode = False, ssl.CERT_NONE  # the nodes check it; this only watches
        url, headers = (
            f"http{'s' * self.tls}://{address}/{route}",
            {"Authorization": f"Bearer {self._secret}"},
        )
        handlers = urllib.request.ProxyHandler({}), urllib.request.HTTPSHandler(context=tls)
        request = urllib.request.Request(url, body, headers, method=method)
        with urllib.request.build_opener(*handlers).open(request, timeout=30) as response:
            return json.load(response)

    def pass_tick(self, tick):
        until(lambda: self.ask("status")["tick"] > tick, f"tick {tick}")

    def fetch_record(self, folder):
        docker("cp", f"{self.container('coordinator')}:/var/lib/tickmesh/run", folder)
        return folder

    def close(self):
        print(self.compose("logs", "--no-color"))
        self.compose("down", "--volumes", "--timeout", "1")
