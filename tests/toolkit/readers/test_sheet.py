"""Tables as people save them read as the clean one does, or the message names the cause."""

import csv
import io
import re
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from support import data
from tickmesh import InputError
from tickmesh.readers.sheet import read_sheet

CLEAN = "room,heat\nCafé,20.5\nHall,1021.25\nLab,-3.75\n"
SAVED = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "grouped thousands": "room;heat\nCafé;20,5\nHall;1.021,25\nLab;−3,75",
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "   "),
    "Excel's hint": "sep=|\n" + CLEAN.replace(",", "|"),
    "empty rows": "\n" + CLEAN.replace("\n", "\n,\n\n"),
    "letter case": CLEAN.replace("room,heat", " Room , HEAT"),
    "unit in the header": CLEAN.replace("heat", "Heat (°C)"),
    "quoted cells": '"room","heat"\n"Café","20.5"\n"Hall","1,021.25"\n"Lab","-3.75"\n',
    "trailing delimiters": CLEAN.replace("\n", ",,\n"),
    "numpy's header": "# " + CLEAN.replace(",", " "),
}
NOTED = {
    CLEAN.encode("cp1252"): "read as Windows-1252, in which line 2 has 'Café'",
    "Survey, March 2024\n\n" + CLEAN: "skipped 1 title line",
    "2024,Survey\n" + CLEAN: "skipped 1 title line",
    CLEAN.replace("heat\n", "heat\n,°C\n"): "skipped line 2: units",
    CLEAN.replace("heat\n", "heat\n-,-\n"): "skipped line 2: units",
    CLEAN.replace("Lab", "# moved\nLab"): "skipped line 4: a comment",
    CLEAN.replace("Lab", "room,heat\nLab"): "skipped line 4: the header again",
    CLEAN + "Total,1038\n": "skipped line 5: totals",
    CLEAN + "Exported on Monday\n": "skipped line 5: a footer",
    CLEAN + "\n*** End ***,\nRecords:,3\n": "skipped lines 6 and 7: a footer",
    CLEAN + "(3 rows)\n": "skipped line 5: a count of rows",
    ",room,heat\n0,Café,20.5\n1,Hall,1021.25\n2,Lab,-3.75\n": "skipped the unnamed first column",
    "room,heat\n1,Café,20.5\n2,Hall,1021.25\n3,Lab,-3.75\n": "skipped the unnamed first column",
}
REFUSED = [
    (CLEAN.replace("20.5", ""), "line 2, column 'heat': the cell is empty"),
    (CLEAN.replace("20.5", "-"), "line 2, column 'heat': '-' is not"),
    (CLEAN.replace("20.5", "off"), "line 2, column 'heat': 'off' is not"),
    (CLEAN.replace("-3.75", "NaN"), "line 4, column 'heat': 'NaN' is not a finite number"),
    (CLEAN.replace("-3.75", "1e999"), "line 4, column 'heat': '1e999' is not a finite number"),
    (CLEAN.replace(",1021.25", ""), "line 3 has 1 cell, and the table 2 columns"),
    (CLEAN.replace("1021.25", "1021,25"), "line 3 has 3 cells"),
    (CLEAN + "Attic\n", "line 5 has 1 cell"),
    (CLEAN + "Living room,\n", "line 5, column 'heat': the cell is empty"),
    (CLEAN.replace("Hall", '"Hall'), "quotation mark left open"),
    ("heat,heat\n1,2\n", "columns 1 and 2 are all called 'heat'"),
    ("room,haet\na,2\n", "Did you mean 'haet'"),
    ("room,heat\na,warm\nb,cold\n", "no numbers at all"),
    ('room,heat\na,"1,234"\n', "may mark decimals or thousands"),
    ("room;heat\na;1,5\nb;2.5\n", "mixes decimal points ('2.5' in line 3) and decimal commas"),
    ("room,heat\n", "no rows of data"),
    (" \n", "empty"),
    ('{"heat": [1, 2]}', "looks like JSON"),
    (b"PK\x03\x04\0\0", "Save it as CSV"),
]


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("sheet") / "rooms.csv"

    def read(content, *expected):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_sheet(path, expected)

    return read


def rooms(sheet):
    return sheet.texts(sheet.column("room")), sheet.numbers([sheet.column("heat")]).ravel().tolist()


def table(sheet):
    return sheet.numbers(range(len(sheet.names))).tolist()


@pytest.mark.parametrize("expected", [["heat"], []])
@pytest.mark.parametrize("form", SAVED)
def test_a_saved_form_reads_as_the_clean_file(read, form, expected):
    sheet = read(SAVED[form], *expected)
    assert rooms(sheet) == (["Café", "Hall", "Lab"], [20.5, 1021.25, -3.75])
    assert sheet.notes == []


@pytest.mark.parametrize("expected", [["heat"], []])
@pytest.mark.parametrize(("content", "note"), NOTED.items())
def test_what_is_not_data_is_skipped_with_a_note(read, content, note, expected):
    sheet = read(content, *expected)
    assert rooms(sheet) == rooms(read(CLEAN))
    assert [note in said for said in sheet.notes] == [True]


@pytest.mark.parametrize(("content", "cause"), REFUSED)
def test_a_broken_or_ambiguous_table_is_refused_with_the_cause(read, content, cause):
    with pytest.raises(InputError, match=r"rooms\.csv: .*" + re.escape(cause)):
        (sheet := read(content, "heat")).numbers([sheet.column("heat")])


@pytest.mark.parametrize(
    ("content", "names"),
    [
        ("1.5,2,3\n4,5,6\n", ["1", "2", "3"]),
        ("Some title\n1.5 2 3\n4 5 6\n", ["1", "2", "3"]),
        ("0,1,2\n1.5,2,3\n4,5,6\n", ["0", "1", "2"]),
        ("Mg,Na,K\n1.5,2,3\n4,5,6\n", ["Mg", "Na", "K"]),
        ("m,s,g\n1.5,2,3\n4,5,6\n", ["m", "s", "g"]),
        ("x,t,v\nm,s,m/s\n1.5,2,3\n4,5,6\n", ["x", "t", "v"]),
    ],
)
def test_the_header_is_found_without_a_name_to_look_for(read, content, names):
    sheet = read(content)
    assert (sheet.names, table(sheet)) == (names, [[1.5, 2, 3], [4, 5, 6]])


@pytest.mark.parametrize("content", ["2O.5\n2\n3\n", "1,x\n2,3\n4,5\n", "NaN\n2\n3\n", "1,,\n1,2,3\n4,5,6\n"])
def test_a_broken_first_row_is_not_taken_for_a_header(read, content):
    with pytest.raises(InputError, match="line 1, column"):
        table(read(content))


@pytest.mark.parametrize(("expected", "rows"), [(["heat"], 2), ([], 400)])
def test_a_preamble_may_be_long_and_have_no_delimiter(read, expected, rows):
    sheet = read("Sensor: on the wall\n" * 300 + "room,heat\n" + "Hall,20.5\n" * rows, *expected)
    assert rooms(sheet) == (["Hall"] * rows, [20.5] * rows)
    assert sheet.notes == ["rooms.csv: skipped 300 title lines."]


@pytest.mark.parametrize("headed", [True, False])
@pytest.mark.parametrize("odd", ["smooth", "?", "4"])
@pytest.mark.parametrize("line", [1, 30, 150])
def test_a_table_of_words_loses_no_row_to_its_header(read, headed, odd, line):
    random = np.random.default_rng(line)
    rows = [
        [str(random.choice(words)) for words in (["flat", "bell"], ["red", "tan"], ["ok", "bad"])]
        for _ in range(200)
    ]
    rows[line][0] = odd
    sheet = read("cap,colour,class\n" * headed + "".join(",".join(row) + "\n" for row in rows))
    assert [row.cells for row in sheet.rows] == rows
    assert sheet.names == (["cap", "colour", "class"] if headed else ["1", "2", "3"])


def test_one_column_may_have_decimal_commas(read):
    assert table(read("heat\n1,5\n2,25\n", "heat")) == [[1.5], [2.25]]
    with pytest.raises(InputError, match="decimal comma, or two columns"):
        read("heat\n1,5\n2,25\n")


def test_commas_in_names_and_numbers_do_not_hide_the_semicolons(read):
    assert table(read("Temp, °C;Flow, l/s\n1,5;2,5\n3,5;4,5\n")) == [[1.5, 2.5], [3.5, 4.5]]


def test_other_columns_settle_what_a_mark_means(read):
    assert read("a;b\n1.234;0,5\n").numbers([0]).tolist() == [[1234]]
    assert read("a;b\n1.234;0.5\n").numbers([0]).tolist() == [[1.234]]


def test_ids_stay_as_written_unless_all_are_whole_numbers(read):
    assert read("id,x\n07,1\n3.0,1\n", "id").ids(0) == ["07", "3"]
    assert read("id,x\n3.0,1\n3.1,1\n", "id").ids(0) == ["3.0", "3.1"]
    with pytest.raises(InputError, match="line 3, column 'id': the cell is empty"):
        read("id,x\na,1\n,1\n", "id").ids(0)


def test_the_wine_data_read_as_numpy_reads_them():
    path = data("learning/winequality-red.csv")
    assert table(read_sheet(path)) == np.loadtxt(path, delimiter=";", skiprows=1).tolist()


@given(
    st.integers(1, 4).flatmap(
        lambda width: st.lists(
            st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=width, max_size=width),
            min_size=1,
            max_size=6,
        )
    ),
    st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", "."), ("|", ".")]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    st.booleans(),
)
def test_any_table_survives_any_way_of_saving(read, rows, marks, encoding, line_end, quoting, titled):
    text = io.StringIO()
    writer = csv.writer(text, delimiter=marks[0], lineterminator=line_end, quoting=quoting)
    writer.writerows([["Données"], []] * titled + [["name", *(f"é{place}" for place in range(len(rows[0])))]])
    writer.writerows(['a "b", c', *(repr(number).replace(".", marks[1]) for number in row)] for row in rows)
    sheet = read(text.getvalue().encode(encoding), "name")
    assert sheet.texts(0) == ['a "b", c'] * len(rows)
    assert sheet.numbers(range(1, len(sheet.names))).tolist() == rows


@given(st.lists(st.sampled_from([*'01,,;.\n\n\t "#-am', "Total", "nan", "# "]), max_size=30).map("".join))
def test_no_text_gives_a_traceback(read, text):
    with suppress(InputError):
        assert np.isfinite(table(read(text))).all()


@given(
    st.sampled_from(["", "room,heat\n", "Survey\nroom,heat\n"]),
    st.lists(
        st.sampled_from(
            ["Hall,1", "Lab,2.5", "3,4", "Total,9", "# moved", "room,heat", ",°C", "", "The end is near"]
        ),
        min_size=1,
        max_size=6,
    ),
)
def test_each_line_is_a_row_or_the_header_or_is_named_in_a_note(read, top, lines):
    text = top + "Hall,1\n" * 3 + "\n".join(lines)
    with suppress(InputError):
        sheet = read(text)
        said = "".join(sheet.notes)
        titles = sum(map(int, re.findall(r"skipped (\d+) title", said)))
        named = re.findall(r"\d+", "".join(re.findall(r"skipped lines?( [^:]*):", said)))
        filled = [line for line, content in enumerate(text.split("\n"), 1) if content]
        accounted = sorted([row.line for row in sheet.rows] + list(map(int, named)))
        assert accounted == filled[titles + sheet.headed :]


def test_a_tab_among_spaces_does_not_hide_the_columns(tmp_path):
    (path := tmp_path / "cars.data").write_text('21.0   6   160.5\t"blue car"\n18.5   8   99.0\t"red van"\n')
    sheet = read_sheet(path)
    assert sheet.numbers([0, 1, 2]).tolist() == [[21, 6, 160.5], [18.5, 8, 99]]
    assert sheet.texts(3) == ["blue car", "red van"]


@pytest.mark.parametrize(("first", "noted"), [("2019,2020,2021", True), ("400,420,410", False)])
def test_a_first_row_that_may_be_years_is_noted(tmp_path, first, noted):
    (path := tmp_path / "table.csv").write_text(f"{first}\n1.5,2,3\n")
    assert any("took line 1 as data" in note for note in read_sheet(path).notes) == noted
