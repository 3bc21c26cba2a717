"""Finds the agents and nodes whose messages or samples cannot be true."""
