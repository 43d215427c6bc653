"""Each cell's strongest beam, and the threshold that gives it a constant false-alarm rate."""
