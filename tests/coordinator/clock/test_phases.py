"""The clock goes through named phases, by the transitions of one table, and only its driver changes it."""

import pytest
from virtual import Plant, network, private_network

from support import assert_mypy_finds_the_wrong_lines, quadratic
from tickmesh.coordinator.clock.phases import IllegalTransition, Phase, StateMachine, Trigger

DOCUMENT = quadratic(3, algorithm={"name": "extra", "step": 0.2})


@pytest.fixture
def phases(monkeypatch):
    """The names of the phases that are entered, in order."""
    entered, fire = [], StateMachine.fire

    def noting(machine, *arguments):
        fire(machine, *arguments)
        entered.append(machine.phase.name)

    monkeypatch.setattr(StateMachine, "fire", noting)
    return entered


def test_a_calm_run_assigns_once_and_then_runs_window_by_window(phases):
    network(DOCUMENT | {"run": {"ticks": 20, "window": 10}}).run()
    assert phases == ["ASSIGNING", "STANDING", "RUNNING", "STANDING", "RUNNING", "STANDING", "ENDED"]


def test_a_lost_node_takes_the_run_back_to_gathering(phases):
    kill = {10: lambda net: net.nodes["1"].kill()}
    assert network(DOCUMENT | {"run": {"ticks": 40, "window": 10}}, kill).run().lost == ["1"]
    at = phases.index("GATHERING")
    assert phases[at - 2 : at + 3] == ["RUNNING", "STANDING", "GATHERING", "ASSIGNING", "STANDING"]


def test_a_resumed_run_whose_nodes_come_back_needs_no_new_epoch(phases, tmp_path):
    network(DOCUMENT, {10: lambda net: net.crash_coordinator(1)}, out=tmp_path).run()
    at = phases.index("RESUMING")
    assert phases[at : at + 3] == ["RESUMING", "STANDING", "RUNNING"]


def test_a_verdict_on_private_costs_with_flat_directions_follows_an_inquiry(phases):
    flat = {"kind": "quadratic", "hessian": [[1, 0], [0, 1], [1, 0]], "linear": [[1, 0], [0, 2], [3, 0]]}
    assert private_network(DOCUMENT | {"objective": flat}).run().status == "optimal"
    assert phases[-3:] == ["INQUIRING", "STANDING", "ENDED"]


def test_an_endless_run_that_hears_nobody_waits_for_them():
    with Plant(DOCUMENT) as plant:
        plant.wait(1)
        for node in plant.nodes.values():
            node.kill()
        plant.wait(30)
        assert plant.clock.phase is Phase.RECONNECTING
        assert sorted(plant.clock.waiting_for()) == ["0", "1", "2"]


@pytest.mark.parametrize(
    ("before", "trigger", "window"),
    [
        ([], Trigger.WINDOW_GRANTED, object()),
        ([], Trigger.EPOCH_ASSIGNED, None),
        ([], Trigger.FINISHED, object()),
        ([Trigger.FINISHED], Trigger.NODES_BACK, None),
    ],
    ids=["a grant before any epoch", "orders without a window", "a window at the end", "after the end"],
)
def test_an_illegal_transition_raises_and_changes_nothing(before, trigger, window):
    machine = StateMachine()
    for earlier in before:
        machine.fire(earlier)
    phase = machine.phase
    with pytest.raises(IllegalTransition, match=f"{trigger.name} .* {phase.name}"):
        machine.fire(trigger, window)
    assert machine.phase is phase


READER = """
from tickmesh.coordinator.clock.clock import Clock
from tickmesh.running.session import Session


def meddle(session: Session) -> None:
    clock = session.clock
    session.driver.act(Clock.hold, clock.tick + len(clock.members))
    Clock.hold(clock, 5)  # wrong
    clock.finish("failed", "")  # wrong
    clock.hold_at = 5  # wrong
    clock.gone["0"] = "lost"  # wrong
    clock.timetable.faults.clear()  # wrong
    clock.tracker.traffic["late"] += 1  # wrong
    for member in clock.members:
        clock.members.remove(member)  # wrong
        member.connection = None  # wrong
"""


def test_mypy_lets_a_reader_change_the_clock_only_through_its_driver(tmp_path):
    assert_mypy_finds_the_wrong_lines(READER, tmp_path)
