"""Proximal steps that have no closed form."""
