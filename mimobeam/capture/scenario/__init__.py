"""Filling in a scenario's tables from its capture."""
