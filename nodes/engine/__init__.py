"""Runs a rule for one epoch, over links that may lose, delay or distort its messages."""
