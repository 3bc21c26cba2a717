"""From a scenario's `[graph]` and `[weights]` to a topology and its weights."""
