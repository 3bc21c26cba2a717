import networkx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tickmesh
from tickmesh import InputError
from tickmesh.coordinator.clock.clock import Clock
from tickmesh.experiments.control import line_problem, ring_problem
from tickmesh.planning.planner import make_plan
from tickmesh.running.session import Session
from tickmesh.running.simulator import Simulation

SHORT = {"ticks": 40, "tolerance": 0, "deadline": 60}
PATH = {"kind": "path", "nodes": 4}
ENDS = {"kind": "quadratic", "variables": [[0], [1], [1], [0]], "hessian": 1, "linear": [[1], [2], [6], [5]]}


def reduced(name="pi", **keys):
    return {"algorithm": {"name": name, "dt": 0.05, "reduced": True} | keys}


def held(document):
    """The numbers in each array of the engine's state."""
    simulation = Simulation(Session(make_plan(tickmesh.scenario(document, run=SHORT))))
    simulation.session.driver.act(Clock.hold, 5)
    simulation.run()
    return {array.size for array in simulation.host.engine.state}


def test_the_reduced_ring_holds_60_variables_and_the_full_one_400():
    assert held(ring_problem() | reduced()) == {60}
    assert held(ring_problem() | reduced(reduced=False)) == {400}


def test_reduced_processes_send_only_shared_variables_and_agree_with_the_simulator():
    document = ring_problem(6) | reduced() | {"run": SHORT}
    ran = tickmesh.run(document)
    assert ran.traffic["numbers"] == 2 * ran.traffic["messages"] == 2 * 12 * 40
    np.testing.assert_allclose(ran.x, tickmesh.simulate(document).x, atol=1e-12, rtol=0)
    assert ran.to_dict()["variables"]["0"] == [0, 1, 5]


def test_wang_elia_puts_twice_the_numbers_of_pi_into_its_frames():
    runs = [
        tickmesh.run(line_problem() | reduced(name, reduced=False) | {"run": SHORT})
        for name in ("pi", "wang-elia")
    ]
    assert [run.traffic["numbers"] for run in runs] == [40 * 4 * 2, 40 * 4 * 4]
    assert runs[0].traffic["messages"] == runs[1].traffic["messages"]
    assert runs[1].traffic["bytes"] - runs[0].traffic["bytes"] > 40 * 4 * 2 * 10


def test_relays_carry_a_variable_between_agents_that_are_not_neighbours():
    result = tickmesh.simulate({"graph": PATH, "objective": ENDS} | reduced())
    np.testing.assert_allclose(result.x, [[3, np.nan], [3, 4], [3, 4], [3, np.nan]], atol=1e-9)
    assert "2 of the 6 variables" in " ".join(result.notes)


def test_relays_are_chosen_again_when_one_is_lost():
    objective = ENDS | {"variables": [[0], [1], [0], [1], [1]], "linear": [[1], [9], [5], [2], [6]]}
    faults = [{"kind": "crash", "nodes": [1], "start": 30}]
    result = tickmesh.simulate(
        {"graph": {"kind": "ring", "nodes": 5}, "objective": objective, "faults": faults} | reduced()
    )
    assert result.status == "optimal"
    np.testing.assert_allclose(result.x, [[3, np.nan], [3, np.nan], [3, 4], [3, 4]], atol=1e-9)


def test_the_reduced_form_stays_exact_under_loss():
    result = tickmesh.simulate(
        ring_problem(6) | reduced() | {"faults": [{"kind": "loss", "probability": 0.2}]}
    )
    coupling = 2 * networkx.laplacian_matrix(networkx.cycle_graph(6)).toarray() + np.eye(6)
    assert np.nanmax(np.abs(result.x - np.linalg.solve(coupling, np.arange(1, 7)))) < 1e-9


@settings(max_examples=15)
@given(seed=st.integers(0, 2**31), name=st.sampled_from(["pi", "wang-elia", "dual-decomposition"]))
def test_any_pattern_of_variables_is_solved_on_a_random_tree(seed, name):
    random = np.random.default_rng(seed)
    graph = networkx.empty_graph(7)
    graph.add_edges_from((agent, int(random.integers(agent))) for agent in range(1, 7))
    uses = random.random((7, 4)) < 0.3
    uses[random.integers(7, size=4), range(4)] = True
    hessian, linear = uses * random.uniform(1, 2, (7, 4)), uses * random.normal(size=(7, 4))
    objective = {"kind": "quadratic", "hessian": hessian, "linear": linear}
    run = {"ticks": 300_000, "tolerance": 1e-6, "window": 500}
    dt = 0.03 if name == "wang-elia" else 0.15
    result = tickmesh.simulate({"graph": graph, "objective": objective, "run": run} | reduced(name, dt=dt))
    keeps = ~np.isnan(result.x)
    assert result.status == "optimal"
    assert (keeps >= uses).all()
    assert all(networkx.is_connected(graph.subgraph(np.flatnonzero(column).tolist())) for column in keeps.T)
    assert np.nanmax(np.abs(result.x - linear.sum(axis=0) / hessian.sum(axis=0))) < 1e-6


@pytest.mark.parametrize("name", ["diging", "admm"])
def test_numbers_may_cover_an_agents_own_variables_or_all(name):
    own = ENDS | {
        "variables": [[0], [2, 1], [1], [0]],
        "linear": [[1], [8, 2], [6], [5]],
        "hessian": [1, [4, 1], [[3]], 2],
    }
    whole = own | {
        "linear": [[1, 0, 0], [0, 2, 8], [0, 6, 0], [5, 0, 0]],
        "hessian": [[1, 0, 0], [0, 1, 4], [0, 3, 0], [2, 0, 0]],
    }
    for objective in (own, whole):
        result = tickmesh.simulate({"graph": PATH, "objective": objective, "algorithm": {"name": name}})
        assert result.status == "optimal"
        assert result.x == pytest.approx(np.full((4, 3), 2.0))


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"variables": [[0], [1], [1]]}, "variables: has 3 entries"),
        ({"variables": [[0], [1], [-1], [0]]}, r"variables\[2\]\[0\]"),
        ({"variables": [[0, 0], [1], [1], [0]]}, "agent 0 names a variable twice"),
        ({"linear": [[1], [2, 3], [6], [5]]}, "agent 1 needs 1 number, not 2"),
        ({"linear": [[1, 0], [2, 3], [0, 6], [5, 0]]}, "agent 1 also uses variable 0"),
        ({"hessian": [1, [1, 2], 1, 1]}, "hessian: agent 1 needs"),
        ({"hessian": [1, 1, -1, 1]}, "agent 2 is not convex"),
    ],
)
def test_a_mistake_in_the_variables_names_its_place(change, complaint):
    with pytest.raises(InputError, match=complaint):
        tickmesh.simulate({"graph": PATH, "objective": ENDS | change} | reduced())


def test_a_live_cost_cannot_use_a_variable_that_its_agent_does_not_keep():
    objective = {"kind": "quadratic", "hessian": [[1, 0], [1, 1], [0, 1]], "linear": [[1, 0], [3, 2], [0, 4]]}
    scenario = tickmesh.scenario(reduced(), graph={"kind": "path", "nodes": 3}, objective=objective)
    simulation = Simulation(session := Session(make_plan(scenario)))
    session.driver.act(Clock.hold, 5)
    simulation.run()
    with pytest.raises(InputError, match="does not keep"):
        simulation.host.update("0", {"hessian": [1, 1]})
    simulation.host.update("0", {"linear": [5, 0]})
    session.driver.act(Clock.hold, None)
    simulation.run()
    np.testing.assert_allclose(session.close().estimates["1"], [4, 3], rtol=0, atol=1e-8)
