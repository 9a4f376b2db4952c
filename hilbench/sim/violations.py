"""The rig logs everything that a bench must never do."""

MOST = 200


class Violations:
    """This log keeps the first breach of each rule for each part inserted."""

    def __init__(self) -> None:
        self.entries: list[str] = []
        self._broken: set[str] = set()

    def add(self, rule: str, detail: str) -> None:
        if rule not in self._broken and len(self.entries) < MOST:
            self._broken.add(rule)
            self.entries.append(f"{rule}: {detail}")

    def next_part(self) -> None:
        self._broken.clear()
