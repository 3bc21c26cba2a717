"""PYPOWER's cases, written as MATPOWER writes them."""

from importlib import import_module

import numpy as np


def load_case(name):
    return getattr(import_module(f"pypower.{name}"), name)()


def case_text(case, name="case"):
    parts = [
        f"function mpc = {name}\n%% MATPOWER Case Format : Version 2\nmpc.version = '2';\nmpc.baseMVA = 100;"
    ]
    for key in ("bus", "gen", "branch", "gencost"):
        rows = "".join("\t" + "\t".join(f"{one:.12g}" for one in row) + ";\n" for row in np.array(case[key]))
        parts.append(f"%% {key} data\nmpc.{key} = [\n{rows}];")
    return "\n\n".join(parts) + "\n"


def case_scenario(folder, name, case=None):
    (path := folder / f"{name}.m").write_text(case_text(case or load_case(name), name), encoding="utf-8")
    return {"graph": {"file": str(path)}, "objective": {"kind": "dispatch", "file": str(path)}}
