"""A run's nodes as containers on the local Docker Engine, with the coordinator outside them."""
