"""A limit on how often something may be asked for."""

import time


class TokenBucket:
    """Allows `per_s` requests a second on average, and up to `burst` of them at once."""

    def __init__(self, per_s: float, burst: int) -> None:
        self._per_s, self._burst = per_s, burst
        self._tokens, self._filled_at = float(burst), time.monotonic()

    def take(self) -> bool:
        """Whether one more is allowed now. If so, it is counted."""
        now = time.monotonic()
        tokens = min(self._tokens + (now - self._filled_at) * self._per_s, self._burst)
        self._tokens, self._filled_at = tokens - 1 if tokens >= 1 else tokens, now
        return tokens >= 1
