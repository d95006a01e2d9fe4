"""A limit on how many frames a second are looked at."""


class RateLimit:
    """A token bucket that holds one second's worth, so that a burst after a hiccup passes."""

    def __init__(self, per_s: float) -> None:
        self.per_s = per_s
        self._capacity = max(per_s, 1.0)
        self._tokens = self._capacity
        self._filled_s: float | None = None

    def allows(self, now_s: float) -> bool:
        if self._filled_s is not None:
            earned = self.per_s * (now_s - self._filled_s)
            self._tokens = min(self._tokens + earned, self._capacity)
        self._filled_s = now_s
        if self._tokens < 1:
            return False
        self._tokens -= 1
        return True
