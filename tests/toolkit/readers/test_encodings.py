"""The usual encodings are detected, a key names any other, and no guess is made in silence."""

import numpy as np
import pytest

import tickmesh
from support import cli
from tickmesh import InputError
from tickmesh.hvac.log import read_log
from tickmesh.hvac.points import Points
from tickmesh.readers.graph import read_graph
from tickmesh.readers.text import decode_text

TOWNS = ["Łódź", "Kraków"]
GRAPHML = (
    '<?xml version="1.0" encoding="{}"?>\n<graphml xmlns="http://graphml.graphdrawing.org/xmlns"><graph>'
    '<node id="{}"/><node id="b"/></graph></graphml>'
)
DOT = 'graph {{ charset="{}"; "{}" -- b }}'


def saved(path, text, encoding):
    path.write_bytes(text.encode(encoding))
    return str(path)


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize(
    "text",
    ["time,t (°F)\n1,70\n", "BMI,Größe\n21,180\n", "ID3,é\n1,2\n3,4\n", "1,2\n" * 100_000 + "Zürich,3\n"],
    ids=["one sign", "like a picture", "like a song", "a late sign"],
)
def test_the_usual_encodings_are_detected_and_a_guess_is_noted(tmp_path, text, encoding):
    assert decode_text(tmp_path, text.encode(encoding), None, notes := []) == text
    assert ["Windows-1252" in note for note in notes] == [True] * (encoding == "cp1252")


def test_the_note_shows_the_guess_and_its_key_corrects_it(tmp_path):
    graph = {"file": saved(tmp_path / "roads.csv", "from,to\nŁódź,Kraków\n", "cp1250")}
    scenario = {"graph": graph, "objective": {"kind": "average", "values": 1}}
    note = tickmesh.simulate(scenario).notes[1]
    assert "roads.csv: read as Windows-1252, in which line 2 has '£ódŸ'" in note
    assert 'encoding = "cp1250"' in note
    result = tickmesh.simulate(scenario | {"graph": graph | {"encoding": "cp1250"}})
    assert list(result.estimates) == TOWNS
    assert "1252" not in "".join(result.notes)


def test_readings_and_changes_take_the_key(tmp_path):
    first = saved(tmp_path / "first.csv", "town,heat\nKraków,1\nŁódź,3\n", "cp852")
    later = saved(tmp_path / "later.csv", "tick,Łódź\n2,9\n", "cp852")
    scenario = {
        "graph": {"edges": [TOWNS]},
        "objective": {"kind": "average", "file": first, "encoding": "cp852"},
        "changes": [{"file": later, "encoding": "cp852"}],
    }
    assert np.allclose(tickmesh.simulate(scenario).x, 5)


def test_training_and_test_rows_take_the_key(tmp_path):
    file = saved(tmp_path / "rows.csv", "温度,電力\n1,2\n2,4\n3,6\n", "shift_jis")
    objective = {"kind": "least-squares", "file": file, "test_file": file, "encoding": "shift_jis"}
    result = tickmesh.simulate({"graph": {"edges": [TOWNS]}, "objective": objective})
    assert result.coefficients == pytest.approx({"温度": 2})


def test_a_log_takes_the_key(tmp_path):
    saved(path := tmp_path / "log.csv", "время,смесь,зал\n2025-01-20 08:00,24,14\n", "koi8-r")
    points = {"unit": "C", "time": "время", "mixed_air": "смесь", "zones": {"a": {"discharge": "зал"}}}
    assert read_log(path, Points.parse(points | {"encoding": "koi8-r"})).mixed_air.tolist() == [24]


@pytest.mark.parametrize(
    ("template", "declared", "name", "encoding"),
    [
        (GRAPHML, "ISO-8859-2", "Łódź", "iso-8859-2"),
        (GRAPHML, "windows-1250", "Šťáhlavy", "cp1250"),
        (GRAPHML, "ISO-8859-1", "Zürich", "utf-8"),
        (GRAPHML, "UTF-8", "Łódź", "utf-16"),
        (DOT, "latin1", "Zürich", "latin-1"),
        (DOT, "big5", "台北", "big5"),
        (DOT, "latin1", "Łódź", "utf-8-sig"),
    ],
    ids=range(7),
)
def test_a_graph_is_read_as_it_declares_unless_it_is_unicode(tmp_path, template, declared, name, encoding):
    saved(path := tmp_path / "graph", template.format(declared, name), encoding)
    listed = read_graph(path)
    assert (listed.ids, listed.notes) == ([name, "b"], [])


@pytest.mark.parametrize(
    ("encoding", "cause"),
    [
        (None, "line 2 is not text in UTF-8, UTF-16 or Windows-1252.*encoding = "),
        ("ascii", "line 2 is not text in ascii"),
        ("polish", "graph.encoding: 'polish' is no encoding"),
        ("hex", "graph.encoding: 'hex' is no encoding"),
    ],
)
def test_a_wrong_encoding_is_refused(tmp_path, encoding, cause):
    graph = {
        "file": saved(tmp_path / "roads.csv", "from,to\nŠťáhlavy,Plzeň\n", "cp1250"),
        "encoding": encoding,
    }
    with pytest.raises(InputError, match=cause):
        tickmesh.inspect({"graph": graph, "objective": {"kind": "average", "values": 1}})


def test_a_scenario_in_windows_1252_is_noted_too(tmp_path):
    text = 'graph.edges = [["Zürich", "b"]]\nobjective = {kind = "average", values = 1}\n'
    done = cli("simulate", saved(tmp_path / "pair.toml", text, "cp1252"))
    assert "note: pair.toml: read as Windows-1252, in which line 1 has 'Zürich'" in done.stderr


def test_a_refusal_that_a_guessed_encoding_may_have_caused_says_so(tmp_path):
    (path := tmp_path / "towns.csv").write_bytes("town,value\nŁódź,1\nKraków,3\n".encode("cp1250"))
    tables = {"graph": {"edges": [["Łódź", "Kraków"]]}, "objective": {"kind": "average", "file": str(path)}}
    with pytest.raises(tickmesh.InputError, match=r'unknown agent .* Windows-1252.*encoding = "cp1250"'):
        tickmesh.simulate(tables)
    tables["objective"]["encoding"] = "cp1250"
    assert tickmesh.simulate(tables).x == pytest.approx(2)
