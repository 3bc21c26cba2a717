"""MATPOWER cases, as their authors and editors write them."""

import numpy as np
import pytest
from power_cases import case_scenario, case_text, load_case
from pypower.totcost import totcost

import tickmesh
from tickmesh import InputError
from tickmesh.readers.matpower import read_case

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
    assert read(tmp_path, text, encoding) == clean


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
        (CLEAN.replace("\t125\t", "\tlots\t"), "row 9 of mpc.bus has 'lots'"),
        (CLEAN.replace("\t125\t", "\t"), "row 9 of mpc.bus has 12 numbers, not 13"),
        (CLEAN.replace("\t0.11\t", "\t-0.11\t"), "generator 1, at bus 1, has a cost that is not a convex"),
        (CLEAN + "mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;\n", "changes its numbers with code"),
    ],
    ids=range(6),
)
def test_a_bad_case_is_refused_with_the_place(text, message, tmp_path):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)
