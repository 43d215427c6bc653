"""Which files a capture is in, and what kind each is."""
