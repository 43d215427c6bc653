"""Signs that a capture is described wrongly, or is damaged."""
