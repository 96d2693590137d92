"""When an edge node may be asked for a rebirth. Time is an argument, in seconds."""

LONGEST_PAUSE = 300.0


class RebirthThrottle:
    """A request that comes too soon is put off, not dropped. Each one that goes unanswered doubles the pause."""

    def __init__(self, pause: float) -> None:
        self._pause = pause
        self._wanted: set[str] = set()
        self._asked: dict[str, tuple[float, float]] = {}

    def want(self, node: str) -> None:
        self._wanted.add(node)

    def settle(self, node: str) -> None:
        """The node was born, or has died."""
        self._wanted.discard(node)
        if node in self._asked:
            self._asked[node] = self._asked[node][0], 0

    def take_due(self, now: float) -> list[str]:
        due = sorted(node for node in self._wanted if self._allowed_at(node) <= now)
        for node in due:
            _, pause = self._asked.get(node, (0, 0))
            self._asked[node] = now, max(self._pause, min(2 * pause, LONGEST_PAUSE))
            self._wanted.remove(node)
        return due

    def deadlines(self) -> list[float]:
        return list(map(self._allowed_at, self._wanted))

    def _allowed_at(self, node: str) -> float:
        at, pause = self._asked.get(node, (float("-inf"), 0))
        return at + max(pause, self._pause)
