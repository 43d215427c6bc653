"""The source node, which paces pulses onto the link."""
