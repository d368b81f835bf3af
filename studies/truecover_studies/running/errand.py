"""A single call that a worker makes for the client, between the chunks of a study."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from .crashed import Crashed


@dataclass
class Errand:
    name: str
    function: Callable[[], Any]
    answer: Any = Crashed

    def __str__(self) -> str:
        return self.name

    def result(self) -> Any:
        """If no worker has given it, it is found here."""
        return self.function() if self.answer is Crashed else self.answer
