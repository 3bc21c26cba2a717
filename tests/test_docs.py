"""The manual's examples run, its reference is the code's, and its site builds with no dead link."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from support import ROOT
from tickmesh.nodes.rules import RULES

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*/*.md"))]
WITH_EXAMPLES = [page for page in PAGES if re.search("```(sh|python)", page.read_text("utf-8"))]
TOOLS = ROOT / "docs" / "tools"


def followed(page, folder):
    shutil.copytree(ROOT / "examples", folder / "examples")
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    with subprocess.Popen(
        [sys.executable, "-P", ROOT / "tests" / "manual.py", page],
        cwd=folder,
        env=os.environ | {"PATH": path, "MPLBACKEND": "agg", "PYTHONUNBUFFERED": "1"},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        encoding="utf-8",
    ) as reader:
        try:
            return reader.communicate()[0], reader.returncode
        finally:
            reader.terminate()


def built(call, *paths):
    """In a process of its own, where no test's plug-in is loaded."""
    program = f"import sys, pathlib, build; sys.exit(build.{call}(*map(pathlib.Path, sys.argv[1:])))"
    command = [sys.executable, "-c", program, *paths]
    return subprocess.run(command, cwd=TOOLS, capture_output=True, encoding="utf-8")


@pytest.mark.parametrize("page", WITH_EXAMPLES, ids=lambda page: f"{page.parent.name}/{page.name}")
@pytest.mark.skipif(not shutil.which("bash"), reason="the examples need bash")
def test_examples_run_and_print_what_is_shown(page, tmp_path):
    output, status = followed(page, tmp_path)
    assert status == 0, output[-5000:]


@pytest.mark.parametrize(
    "block",
    [
        "sh\nfalse && true\ntrue",
        "python\nassert False",
        "python\nprint(12)\n```\n\n```text\n1",
        "sh\necho a; echo b\n```\n\n```text\nb\na",
        "sh\necho a    # keeps running\n```\n\n```text\nb",
    ],
)
def test_a_broken_example_is_noticed(block, tmp_path):
    (page := tmp_path / "page.md").write_text(f"```{block}\n```\n")
    assert followed(page, tmp_path)[1] == 1


def test_the_generated_pages_are_current(tmp_path):
    done = built("write_reference", tmp_path)
    assert done.returncode == 0, done.stderr
    pages = list(tmp_path.iterdir())
    assert pages
    for page in pages:
        stored = ROOT / "docs" / "reference" / page.name
        assert page.read_text("utf-8") == stored.read_text("utf-8"), "run python3 start.py docs"
        assert not re.search(r"\|  \|$", page.read_text("utf-8"), re.MULTILINE), (
            f"{page.name}: a meaning is missing"
        )


def test_every_rule_cites_authors_and_a_title():
    for rule in (rule for rule in RULES.classes() if rule.__module__.startswith("tickmesh.")):
        assert re.search(r'Source: \w[^"]+, "[^"]+"', " ".join(rule.__doc__.split())), rule.name


def test_the_site_builds_and_its_search_finds_a_key(tmp_path, browser):
    done = built("build_site", ROOT, tmp_path)
    assert done.returncode == 0, done.stderr
    page = browser.new_page()
    page.goto((tmp_path / "index.html").as_uri())
    page.fill("input[name=q]", "evict_after")
    page.press("input[name=q]", "Enter")
    page.click("#search-results >> text=Scenario keys")
    assert "Seconds of silence after which a node is evicted" in page.inner_text("article")


@pytest.mark.parametrize(
    ("link", "works"),
    [("docs/a/b.md#there", True), ("docs/a/b.md#gone", False), ("docs/a/c.md", False), ("gone.py", False)],
)
def test_a_dead_link_fails_the_site(link, works, tmp_path):
    (tmp_path / "docs" / "a").mkdir(parents=True)
    (tmp_path / "docs" / "a" / "b.md").write_text("# B\n\n## There\n")
    (tmp_path / "README.md").write_text(f"# A\n\n[link]({link})\n\n| **Part** | [b](docs/a/b.md) |\n")
    assert (built("build_site", tmp_path, tmp_path / "build").returncode == 0) == works
