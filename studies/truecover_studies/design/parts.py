"""What the readers of a study's parts share. Every problem is noted, so that all can be reported together."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from ..files.validation import Document, Key


class PartReader:
    def __init__(self, document: Document, folder: Path | None) -> None:
        """``folder`` is that of the study's file, if it has one."""
        self.document, self.folder = document, folder
        self.data: Mapping[str, Any] = document.data

    def note(self, key: Key, message: str) -> None:
        self.document.problems.append((key, message))

    def attempt(self, key: Key, read: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return read(*arguments)
        except ValueError as error:
            self.note(key, str(error))
            return None
