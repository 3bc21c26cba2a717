"""Keeps what a run produces, in memory and in its run record."""
