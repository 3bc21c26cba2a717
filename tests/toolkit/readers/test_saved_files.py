"""A scenario and its files, as people save them, give the clean files' result."""

import json

import numpy as np
import pytest
import tomli_w

import tickmesh
from support import data
from tickmesh.readers.document import apply_setting

ROWS = [("Zürich", 0.5, 2, 1), ("Bern", 1.25, -1, 0), ("Zürich", -0.75, 1, 0), ("Bern", 2.5, 0.5, 1)]
CLEAN = "site,dose,age,ill\n" + "".join(",".join(map(str, row)) + "\n" for row in ROWS)
TABLES = {
    "graph": {"edges": [["Zürich", "Bern"]]},
    "algorithm": {"name": "diging", "step": 0.5},
    "run": {"ticks": 20},
}


def labelled(no, yes):
    return CLEAN.replace(",0\n", ",{0}\n").replace(",1\n", ",{1}\n").format(no, yes)


def learnt(folder, text, encoding="utf-8", dump=tomli_w.dumps, **keys):
    objective = {"kind": "logistic", "file": "data.csv", "agent_column": "site", "l2": 0.1} | keys
    (folder / "data.csv").write_bytes(text.encode(encoding))
    (folder / "scenario").write_bytes(dump(TABLES | {"objective": objective}).encode(encoding))
    return tickmesh.simulate(folder / "scenario")


@pytest.fixture(scope="module")
def expected():
    table = np.array([row[1:] for row in ROWS])
    objective = {"features": table[:, :2], "targets": table[:, 2], "agents": [row[0] for row in ROWS]}
    return tickmesh.simulate(TABLES | {"objective": {"kind": "logistic", "l2": 0.1} | objective}).x


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("dump", [tomli_w.dumps, lambda tables: json.dumps(tables, ensure_ascii=False)])
def test_a_windows_export_gives_the_clean_result(tmp_path, expected, encoding, dump):
    text = "Trial 7\n\n" + CLEAN.replace("site", "SITE").replace(",", ";").replace(".", ",") + ";;;\n"
    result = learnt(tmp_path, text.replace("\n", "\r\n"), encoding, dump)
    assert np.array_equal(result.x, expected)
    assert "data.csv: skipped 1 title line." in result.notes


@pytest.mark.parametrize("labels", [(0, 1), (-1, "+1"), ("0.0", "1.0"), (1, 2), ("no", "yes"), (False, True)])
def test_any_two_labels_will_do_and_unusual_ones_are_noted(tmp_path, expected, labels):
    result = learnt(tmp_path, labelled(*labels))
    assert np.array_equal(result.x, expected)
    assert any("taken as +1" in note for note in result.notes) == (
        labels[1] in (2, "yes") or labels[1] is True
    )


def test_a_missing_label_is_not_a_class(tmp_path):
    with pytest.raises(tickmesh.InputError, match="column 'ill'"):
        learnt(tmp_path, labelled("", "yes"))


def test_a_column_of_text_is_refused_until_the_features_are_listed(tmp_path, expected):
    text = "".join(f"remark,{line}\n" for line in CLEAN.splitlines())
    with pytest.raises(tickmesh.InputError, match=r"'remark' has no numbers.*objective\.columns"):
        learnt(tmp_path, text)
    assert np.array_equal(learnt(tmp_path, text, columns=["dose", "age"]).x, expected)


def test_a_word_among_a_feature_s_numbers_may_be_a_category(tmp_path):
    text = CLEAN.replace(",-1,", ",child,")
    with pytest.raises(
        tickmesh.InputError, match=r"line 3, column 'age'.*objective\.categories = \[\"age\"\]"
    ):
        learnt(tmp_path, text)
    assert "age=child" in learnt(tmp_path, text, categories=["age"]).coefficients


def test_paths_are_relative_to_the_scenario_even_with_backslashes(tmp_path):
    (tmp_path / "in").mkdir()
    (tmp_path / "in" / "heat.txt").write_text("1\n2\n6\n")
    (tmp_path / "plant.toml").write_text(
        "graph = {kind = 'path', nodes = 3}\nobjective = {kind = 'average', file = 'in\\heat.txt'}\n"
    )
    assert np.allclose(tickmesh.simulate(tmp_path / "plant.toml").x, 3, rtol=0, atol=1e-8)


def test_the_lab_s_sensors_agree_on_their_published_mean():
    objective = {"kind": "average", "file": data("sensors/intel_lab_snapshot.csv"), "column": "Temperature"}
    result = tickmesh.simulate({"graph": {"kind": "regular", "nodes": 44}, "objective": objective})
    assert np.allclose(result.x, 34.854, rtol=0, atol=5e-4)


def test_settings_set_remove_and_append():
    document = {"run": {"ticks": 5, "window": 1}}
    for setting in ("run.ticks=1e3", "run.window=", "faults.0.kind=loss", "faults.1.nodes=[1, 'a']"):
        apply_setting(document, setting)
    assert document == {"run": {"ticks": 1000}, "faults": [{"kind": "loss"}, {"nodes": [1, "a"]}]}
