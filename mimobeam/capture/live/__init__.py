"""Samples that arrive over the network."""
