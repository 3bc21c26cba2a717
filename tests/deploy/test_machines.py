"""Less kind machines: few open files, an old encoding, Ctrl-C at the worst moment, the limits of Windows."""

import multiprocessing
import os
import re
import subprocess
import sys
from contextlib import closing

import pytest

import tickmesh
from support import COMMAND, cli, quadratic, until, write
from tickmesh.deploy import forkserver
from tickmesh.deploy.local import LocalNodes
from tickmesh.running.on_ray import on_ray

linux = pytest.mark.skipif(sys.platform != "linux", reason="it needs ulimit and /proc")


@linux
@pytest.mark.parametrize("graph", ["ring", "complete"])
def test_too_few_open_files_get_one_line_whose_advice_works(graph, tmp_path):
    path = write(tmp_path / "s.toml", quadratic(30, graph={"kind": graph, "nodes": 30}, run={"ticks": 2}))

    def run(*flags):
        command = ["sh", "-c", 'ulimit -n 64 && exec "$@"', "sh", *COMMAND, "run", path, *flags]
        return subprocess.run(command, capture_output=True, text=True)

    refused = run()
    assert (refused.returncode, refused.stderr.count("\n")) == (2, 1)
    done = run(*re.search(r"(--hosts) (\d+)", refused.stderr).groups())
    assert (done.returncode, done.stdout[:20]) == (0, "unfinished at tick 2")
    assert "node" not in done.stderr


@pytest.mark.parametrize(
    ("library", "code"),
    [
        ("typer", "signal.signal(2, signal.default_int_handler)\nctrl_c()"),
        ("numpy", "try: ctrl_c()\nexcept BaseException: pass\nraise ImportError"),
        ("numpy", "type('A', (), {'__del__': ctrl_c})()\nwhile True: time.sleep(0.01)"),
    ],
    ids=["before main", "turned into another error", "in a finaliser"],
)
def test_ctrl_c_while_a_library_loads_ends_quietly(library, code, tmp_path):
    (tmp_path / f"{library}.py").write_text(
        f"import signal, time\nctrl_c = lambda *_: signal.raise_signal(2)\n{code}"
    )
    done = cli("simulate", "ring", env={"PYTHONPATH": str(tmp_path)})
    assert (done.returncode, done.stderr.strip()) == (130, "")


def test_a_sign_that_the_output_s_encoding_lacks_is_escaped_and_keeps_the_columns():
    printed = cli("inspect", "ring", env={"PYTHONIOENCODING": "cp1252"}).stdout.splitlines()
    assert printed[1].startswith("\\u03c3 ")
    assert printed[1].index("0.666667") == printed[0].index("6 agents")


def test_more_nodes_can_be_awaited_than_one_wait_takes(monkeypatch):
    def narrow(handles, timeout=None):
        assert len(handles) <= 3
        return multiprocessing.connection.wait(handles, timeout)

    monkeypatch.setattr(forkserver, "_MOST_HANDLES", 3)
    monkeypatch.setattr(forkserver, "wait", narrow)
    ends, others = zip(*(multiprocessing.Pipe(duplex=False) for _ in range(8)), strict=True)
    others[4].close()
    others[7].close()
    assert forkserver._wait(list(ends)) == [ends[4], ends[7]]


@linux
def test_nodes_do_not_inherit_the_pipe_of_orders_as_their_input():
    with closing(nodes := LocalNodes()):
        until(lambda: os.readlink(f"/proc/{nodes._forkserver.pid}/fd/0") == os.devnull)


def test_ray_client_is_refused_also_where_a_variable_names_it(monkeypatch):
    monkeypatch.setenv("RAY_ADDRESS", "ray://127.0.0.1:0")
    with pytest.raises(tickmesh.InputError, match=r"RAY_ADDRESS=ray://.*dial the coordinator"):
        on_ray("auto")
