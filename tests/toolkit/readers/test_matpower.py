"""MATPOWER cases, as their authors and editors write them."""

import numpy as np
import pytest
from power_cases import case_scenario, case_text, load_case
from pypower.api import ppoption, rundcopf
from pypower.totcost import totcost

import tickmesh
from tickmesh import InputError
from tickmesh.readers.matpower import read_case, read_network

CLEAN = case_text(load_case("case9"))


def read(folder, text, encoding="utf-8"):
    (path := folder / "case.m").write_bytes(text.encode(encoding))
    return read_case(path)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CLEAN.replace("\n", "\r\n"), "utf-8-sig"),
        ("% Zürich; mpc.bus = [1 2 3];\n" + CLEAN.replace(";\n", "; % a [note]; 5\n"), "cp1252"),
        (CLEAN.replace("\t", ", ").replace("\n, ", "\n"), "utf-16"),
        (CLEAN.replace(";\n\t", "; "), "utf-8"),
        (CLEAN.replace(";\n\t", "\n\n\t").replace(";\n];", "]"), "utf-8"),
        (CLEAN.replace("\t345\t", " ...\n 345\t"), "utf-8"),
        (CLEAN + "%{\nmpc.gen = [\n1 2;\n];\n%}\nmpc.bus_name = {\n'Bus 1; HV';\n};\n", "utf-8"),
    ],
    ids=["windows", "comments", "commas", "one line", "no semicolons", "continued", "further fields"],
)
def test_a_case_reads_as_the_clean_one(text, encoding, tmp_path):
    clean = read(tmp_path, CLEAN)
    assert sum(clean.demand.values()) == 315
    assert clean.units[0] == ("1", 0.11, 5, 150, 10, 250)
    assert read(tmp_path, text, encoding)[:2] == clean[:2]


def test_piecewise_linear_costs_add_up_as_pypower_adds_them(tmp_path):
    case, result = load_case("case30pwl"), tickmesh.simulate(case_scenario(tmp_path, "case30pwl"))
    made = np.array([result.decisions[f"{bus:.0f}"][0] for bus in case["gen"][:, 0]])
    assert result.status == "optimal"
    assert made.sum() == pytest.approx(case["bus"][:, 2].sum())
    assert result.cost == pytest.approx(totcost(case["gencost"], made).sum())


def test_a_straight_cost_whose_points_are_rounded_counts_as_convex(tmp_path):
    case = load_case("case30pwl")
    case["gencost"] = case["gencost"].astype(float)
    case["gencost"][0, 4:] = [0, 0, 10, 33.3334, 20, 66.6667, 30, 100]
    pieces = read(tmp_path, case_text(case)).units[1:4]
    assert [piece.linear for piece in pieces] == pytest.approx([10 / 3] * 3, rel=1e-4)


def test_what_is_out_of_service_is_left_out(tmp_path):
    case = load_case("case9")
    case["gen"][1, 7] = case["branch"][1, 10] = 0
    document = case_scenario(tmp_path, "case9", case)
    assert tickmesh.inspect(document)["edges"] == 8
    assert tickmesh.simulate(document).decisions["2"] == 0


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("hello", "is no MATPOWER case"),
        (CLEAN.partition("%% gencost")[0], "has no mpc.gencost"),
        (CLEAN.replace("\t125\t", "\tlots\t"), "line 16 bears on mpc.bus.*lots"),
        (CLEAN.replace("\t125\t", "\t"), "row 9 of mpc.bus has 12 numbers, not 13"),
        (CLEAN.replace("\t0.11\t", "\t-0.11\t"), "generator 1, at bus 1, has a cost that is not a convex"),
        (CLEAN.removesuffix("];\n"), "a bracket of the statement in line 40 is not closed"),
    ],
    ids=range(6),
)
def test_a_bad_case_is_refused_with_the_place(text, message, tmp_path):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


def test_shunts_draw_what_pypower_s_dc_flow_has_them_draw(tmp_path):
    case = load_case("case9")
    case["bus"] = case["bus"].astype(float)
    case["bus"][[3, 6], 4] = 31.5, -4
    case["branch"][:, 5] = 9900
    result = tickmesh.simulate(case_scenario(tmp_path, "case9", case))
    theirs = rundcopf(case, ppoption(VERBOSE=0, OUT_ALL=0))
    assert result.x.mean() == pytest.approx(theirs["bus"][0, 13], rel=1e-6)
    assert result.cost == pytest.approx(theirs["f"], rel=1e-6)


@pytest.mark.parametrize(
    ("code", "loads"),
    [
        (
            "[~, ~, ~, ~, I, T, P, ...\n Q] = idx_bus;\nmpc.bus(:, [P, Q]) = mpc.bus(:, [P Q]) / 1e3;",
            [0.09, 0.1, 0.125],
        ),
        (
            "pf = 0.8; mpc.bus(:, QD) = mpc.bus(:, PD) * sin(acos(pf)); mpc.bus(:, PD) = mpc.bus(:, QD);",
            [54, 60, 75],
        ),
        ("define_constants\nmpc.bus(end, PD) = -2^2 + 2^-1 * (3 + 1), mpc.bus(5, GS) = 1;", [91, 100, -2]),
        ("mpc.bus([5 7 9], 3) = [1 -2 4 - 1];", [1, -2, 3]),
        ("mpc.bus(5:7, 3:4) = mpc.bus(5:7, 3:4) .* [2 1; 0 0\n 3 1];", [180, 300, 125]),
        ("a = 0;\nif a\n mpc = f(mpc);\nelseif 1 + a\n mpc.bus(5, 3) = 1;\nelse\n clear\nend", [1, 100, 125]),
        ("for k = 1:3\n mpc.gen(k, QMAX) = f(k);\nend\nmpc.branch(:, BR_R) = g(2);", [90, 100, 125]),
        ("mpc.name = 'it''s 5% ['; disp('mpc = 1'); mpc.bus(5, 3) = 7;", [7, 100, 125]),
        ("return\nmpc.bus(5, 3) = 0;", [90, 100, 125]),
        ("end\nfunction mpc = other(mpc)\nmpc.bus(5, 3) = 0;", [90, 100, 125]),
    ],
    ids=range(10),
)
def test_statements_after_the_tables_are_carried_out(code, loads, tmp_path):
    demand = read(tmp_path, f"{CLEAN}{code}\n").demand
    assert [demand[bus] for bus in "579"] == pytest.approx(loads)


def test_cells_may_be_arithmetic(tmp_path):
    text = CLEAN.replace("\t125\t50\t", "\t250 / 2\t125*.4\t").replace("\t345\t", "\t600/sqrt(3)\t")
    assert read(tmp_path, text) == read(tmp_path, CLEAN)


def test_statements_take_generators_and_lines_out(tmp_path):
    text = CLEAN + "mpc.gen(2, :) = []; mpc.gencost(2, :) = [];\nmpc.branch(2, BR_STATUS) = 0;\n"
    assert [unit.bus for unit in read(tmp_path, text).units] == ["1", "3"]
    assert len(read_network(text).edges) == 8


@pytest.mark.parametrize(
    "code",
    [
        "mpc = scale_load(2, mpc);",
        "[mpc, n] = reduce(mpc);",
        "mpc.gen(k, :) = [];",
        "mpc.gen(:, 2) = [];",
        "k = find(mpc.gen(:, PG) > 0); mpc.gen(k, PMAX) = 0;",
        "mpc.bus(:, QD) = f(1); mpc.bus(:, PD) = mpc.bus(:, QD);",
        "mpc.bus(end + 1, :) = mpc.bus(1, :);",
        "mpc.bus(:, PD) *= 2;",
        "mpc.bus(23) = 0;",
        "mpc.bus(:, PD) = mpc.bus(:, PD) / mpc.bus(:, VM);",
        "mpc.('bus')(5, 3) = 0;",
        "mpc.gencost(:, COST + 1) = rand(3, 1);",
        "for k = 1:9, mpc.bus(5, PD) = mpc.bus(5, PD) + 1; end",
        "a = 0; for k = 1:2, if a, mpc.bus(5, PD) = 0; end; a = 1; end",
        "if nargin > 0, mpc.bus(5, GS) = 1; end",
        "if (peak) mpc.bus(5, PD) = 1; end",
        "if peak, return, end, mpc.bus(5, PD) = 1;",
        "eval('mpc.bus(5, 3) = 0');",
        "add_wind_farms",
    ],
)
def test_a_statement_that_cannot_be_carried_out_is_refused_by_its_line(code, tmp_path):
    with pytest.raises(InputError, match=r"case\.m: line 45 bears on mpc\..*savecase"):
        read(tmp_path, f"{CLEAN}{code}\n")


def test_a_statement_matters_only_where_its_table_is_used(tmp_path):
    text = CLEAN + "mpc.branch(outages, BR_STATUS) = 0;\n"
    assert read(tmp_path, text) == read(tmp_path, CLEAN)
    with pytest.raises(InputError, match=r"line 45 bears on mpc\.branch"):
        read_network(text)
