"""From a scenario's `[objective]`, `[constraint]` and `[[changes]]` to the agents' costs."""
