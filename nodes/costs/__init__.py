"""The one model of a cost: a smooth part plus terms. Objectives become it, and solvers work on it."""
