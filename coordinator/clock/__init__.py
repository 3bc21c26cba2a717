"""The state machine that takes a run from window to window, free of I/O."""
