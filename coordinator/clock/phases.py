"""The phases of a run, and every transition between them."""

from enum import Enum, auto

from tickmesh.coordinator.clock.window import Window


class Phase(Enum):
    """What the clock is waiting for."""

    GATHERING = auto()
    """The nodes that the next epoch needs."""
    ASSIGNING = auto()
    """Each node's first sample of an epoch, which shows that it has taken its assignment."""
    RUNNING = auto()
    """The samples at the end of a granted window."""
    INQUIRING = auto()
    """The answers to an `Inquiry`, between the last sample of a window and its commit."""
    STANDING = auto()
    """Nothing, unless it is held or paused. Here it decides how to go on."""
    RECONNECTING = auto()
    """Its nodes, which all fell silent at once."""
    RESUMING = auto()
    """The nodes of the coordinator whose record it has taken up."""
    ENDED = auto()


class Trigger(Enum):
    """What moves the clock from one phase to the next."""

    EPOCH_NEEDED = auto()
    EPOCH_ASSIGNED = auto()
    WINDOW_GRANTED = auto()
    QUESTIONS_ASKED = auto()
    WINDOW_CLOSED = auto()
    WINDOW_ABANDONED = auto()
    CONTACT_LOST = auto()
    RECORD_RESUMED = auto()
    NODES_BACK = auto()
    """Each node that was awaited has reconnected, or has been evicted."""
    FINISHED = auto()


TRANSITIONS: dict[Phase, dict[Trigger, Phase]] = {
    Phase.GATHERING: {
        Trigger.EPOCH_ASSIGNED: Phase.ASSIGNING,
        Trigger.RECORD_RESUMED: Phase.RESUMING,
        Trigger.CONTACT_LOST: Phase.RECONNECTING,
        Trigger.FINISHED: Phase.ENDED,
    },
    Phase.ASSIGNING: {
        Trigger.QUESTIONS_ASKED: Phase.INQUIRING,
        Trigger.WINDOW_CLOSED: Phase.STANDING,
        Trigger.WINDOW_ABANDONED: Phase.STANDING,
        Trigger.CONTACT_LOST: Phase.RECONNECTING,
        Trigger.FINISHED: Phase.ENDED,
    },
    Phase.RUNNING: {
        Trigger.QUESTIONS_ASKED: Phase.INQUIRING,
        Trigger.WINDOW_CLOSED: Phase.STANDING,
        Trigger.WINDOW_ABANDONED: Phase.STANDING,
        Trigger.CONTACT_LOST: Phase.RECONNECTING,
        Trigger.FINISHED: Phase.ENDED,
    },
    Phase.INQUIRING: {
        Trigger.QUESTIONS_ASKED: Phase.INQUIRING,
        Trigger.WINDOW_CLOSED: Phase.STANDING,
        Trigger.WINDOW_ABANDONED: Phase.STANDING,
        Trigger.CONTACT_LOST: Phase.RECONNECTING,
        Trigger.FINISHED: Phase.ENDED,
    },
    Phase.STANDING: {
        Trigger.WINDOW_GRANTED: Phase.RUNNING,
        Trigger.EPOCH_NEEDED: Phase.GATHERING,
        Trigger.CONTACT_LOST: Phase.RECONNECTING,
        Trigger.FINISHED: Phase.ENDED,
    },
    Phase.RECONNECTING: {
        Trigger.NODES_BACK: Phase.STANDING,
        Trigger.CONTACT_LOST: Phase.RECONNECTING,
        Trigger.FINISHED: Phase.ENDED,
    },
    Phase.RESUMING: {
        Trigger.NODES_BACK: Phase.STANDING,
        Trigger.CONTACT_LOST: Phase.RESUMING,
        Trigger.FINISHED: Phase.ENDED,
    },
    Phase.ENDED: {},
}

SAMPLING = (Phase.ASSIGNING, Phase.RUNNING)
"""The phases in which samples are due."""
IN_WINDOW = (*SAMPLING, Phase.INQUIRING)
"""Those in which the nodes have orders, so that the run cannot change course."""


class IllegalTransition(RuntimeError):
    """A bug in the coordinator: no input should lead to it."""


class StateMachine:
    """The phase, and the window that is open in it. Both change only through `fire`."""

    def __init__(self) -> None:
        self._phase = Phase.GATHERING
        self._window: Window | None = None

    @property
    def phase(self) -> Phase:
        return self._phase

    @property
    def window(self) -> Window:
        if self._window is None:
            raise IllegalTransition(f"no window is open in the phase {self._phase.name}")
        return self._window

    def fire(self, trigger: Trigger, window: Window | None = None) -> None:
        """A transition into a phase of `IN_WINDOW` comes with that window, and no other does."""
        phase = TRANSITIONS[self._phase].get(trigger)
        if phase is None or (phase in IN_WINDOW) != (window is not None):
            raise IllegalTransition(f"{trigger.name} cannot happen so in the phase {self._phase.name}")
        self._phase, self._window = phase, window
