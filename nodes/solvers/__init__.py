"""Proximal steps that have no closed form. A solver is made from a cost, and owns its warm state."""
