"""Show how a long iteration is getting on."""

import time
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack, nullcontext
from typing import Self

INTERVAL = 5.0  # seconds between two lines

type Stage = Callable[[str], AbstractContextManager[object]]  # shows that a step is under way


class Progress(ExitStack):
    """A stage that gives way to a new one, with the latest news in its label, now and then."""

    def __init__(self, stage: Stage = nullcontext, label: str = "") -> None:
        super().__init__()
        self._stage, self._label, self._since = stage, label, time.perf_counter()

    def __enter__(self) -> Self:
        self.enter_context(self._stage(self._label))
        return self

    def report(self, news: str) -> None:
        if time.perf_counter() - self._since > INTERVAL:
            self.close()
            self.enter_context(self._stage(f"{self._label}: {news}"))
            self._since = time.perf_counter()
