"""The image, built by buildah and run in a chroot. Debian's Python stands in for the base image."""

import json
import os
import shutil
import subprocess
from contextlib import closing

import numpy as np
import pytest
from namespaces import Namespace

from support import ROOT, cli_json

pytestmark = pytest.mark.timeout(1800)
_AUTHORITIES = "etc/ssl/certs/ca-certificates.crt"


@pytest.fixture(scope="module")
def buildah(tmp_path_factory):
    """With a store of its own, which holds the base image."""
    folder = tmp_path_factory.mktemp("buildah")
    store = f"--root={folder}/store", f"--runroot={folder}/run", "--storage-driver=vfs"

    def run(*arguments, within=()):
        command, variables = [*within, "buildah", *store, *arguments], {"BUILDAH_ISOLATION": "chroot"}
        done = subprocess.run(command, env=os.environ | variables, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout.strip()

    tree, packages = folder / "debian", "python3-pip,python3-venv"
    subprocess.run(
        ["debootstrap", "--variant=minbase", f"--include={packages}", "bookworm", tree], check=True
    )
    shutil.rmtree(tree / "var/cache/apt")
    shutil.copy(f"/{_AUTHORITIES}", tree / _AUTHORITIES)  # pip must trust the index that this machine trusts
    base = run("from", "scratch")
    run("add", base, tree, "/")
    run("config", "--env=PATH=/usr/sbin:/usr/bin:/sbin:/bin", f"--env=PIP_CERT=/{_AUTHORITIES}", base)
    run("commit", "--rm", base, "localhost/base")
    yield run
    shutil.rmtree(folder)


@pytest.mark.parametrize("context", ["checkout", "generated"])
def test_the_image_builds_and_runs_the_demo_as_an_ordinary_user(buildah, context, tmp_path):
    source = ["-f", ROOT / "deploy/Dockerfile", ROOT]
    if context == "generated":
        cli_json("deploy", "kubernetes", "ring", "--out", tmp_path)
        source = [tmp_path / "image"]
    buildah(
        "build", "--pull-never", "--format=docker", "--build-arg=BASE=localhost/base", "-t", context, *source
    )
    container = buildah("from", "--pull-never", context)
    with closing(Namespace()) as space:

        def inside(*command):
            return buildah("run", container, "--", *command, within=space.enter)

        assert inside("id", "-u") == "10001"
        result = json.loads(inside("tickmesh", "demo", "--out", "run", "--json"))
        assert "run/run.sqlite" in inside("tar", "-cvf", "/tmp/run.tar", "run")  # `kubectl cp` needs tar
    assert result["status"] == "optimal"
    assert np.abs(np.array(list(result["estimates"].values())) - [2, -1]).max() < 1e-8
