"""The one YAML reader: ``read_yaml(path).validate(Model)``.

Every scalar stays text (an empty one is None) until a model's field reads it, with `validation.Number` for example.
So YAML's own guesses, such as ``no`` for false or ``010`` for 8, never apply.
"""

import json
import re
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from truecover import InputError

from .tables import decode
from .validation import Document, Key

MAX_BYTES = 2_000_000
# These three hold with every alias written out.
MAX_VALUES = 500_000
MAX_CHARACTERS = 10_000_000
MAX_DEPTH = 20

_Loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)


def read_yaml(path: Path) -> Document:
    with path.open("rb") as file:
        data = file.read(MAX_BYTES + 1)
    if len(data) > MAX_BYTES:
        raise InputError(f"{path}: the file is larger than the limit of {MAX_BYTES // 10**6} MB")
    text = decode(path, data, remedy="save it as UTF-8")
    # JSON writes a character beyond U+FFFF as a pair of escapes, which YAML's parser refuses.
    text = re.sub(
        r"(?i)(?<!\\)\\ud[89ab][\da-f]{2}\\ud[c-f][\da-f]{2}", lambda pair: json.loads(f'"{pair[0].lower()}"'), text
    )
    # Text pasted from a web page or a PDF brings no-break spaces, which YAML would not take for indentation.
    text = text.replace("\u00a0", " ")
    document = Document(None, str(path))
    try:
        _Builder(document, yaml.parse(text, _Loader)).read_stream()
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark
        line = min(mark.line, text.rstrip("\n").count("\n")) if mark else 0
        hint = "; indent with spaces, not tabs" if "\t" in text.split("\n")[line] else ""
        hint += "; remove the line of backticks" * text.split("\n")[line].startswith("```")
        if error.context_mark and error.context_mark.line != line:
            hint += f" ({error.context} that starts on line {error.context_mark.line + 1})"
        raise InputError(f"{path}, line {line + 1}: not valid YAML: {error.problem}{hint}") from None
    except yaml.reader.ReaderError as error:
        line = text.count("\n", 0, max(text.find(chr(error.character)), 0)) + 1
        raise InputError(f"{path}, line {line}: not a text file: it has control characters") from None
    if document.data is None:
        raise InputError(f"{path}: the file is empty")
    return document


def _line(event: Any) -> int:
    return event.start_mark.line + 1


class _Anchored(NamedTuple):
    """A value that an alias may repeat, and what each repeat counts towards the limits."""

    value: Any
    values: int
    characters: int
    depth: int


class _Builder:
    """Builds lists and dicts from the parser's events, noting each value's line and keeping within the limits."""

    def __init__(self, document: Document, events: Iterator[Any]) -> None:
        self.document, self.events = document, events
        self.anchors: dict[str, _Anchored] = {}
        self.values = self.characters = 0
        self.deepest = 0
        """The greatest depth reached within the value that is being read."""

    def refuse(self, event: Any, cause: str) -> InputError:
        return InputError(f"{self.document.source}, line {_line(event)}: {cause}")

    def read_stream(self) -> None:
        for event in self.events:
            if isinstance(event, yaml.NodeEvent):
                value = self.read(event, ())
                if value is not None and self.document.data is not None:
                    raise self.refuse(event, "a second document starts here; keep one in each file")
                self.document.data = self.document.data if value is None else value

    def read(self, event: Any, key: Key) -> Any:
        if key:
            self.document.lines.setdefault(key, _line(event))
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self.anchors:
                raise self.refuse(event, f"*{event.anchor} refers to no earlier &{event.anchor}")
            repeated = self.anchors[event.anchor]
            self.count(event, repeated.values, repeated.characters, len(key) + repeated.depth)
            return repeated.value

        values, characters, deepest = self.values, self.characters, self.deepest
        self.deepest = 0
        self.count(event, 1, len(getattr(event, "value", "")), len(key))
        value: Any
        if isinstance(event, yaml.ScalarEvent):
            value = None if event.implicit[0] and event.value in ("", "~", "null") else event.value
        elif isinstance(event, yaml.SequenceStartEvent):
            value = self.read_list(event, key)
        else:
            value = self.read_mapping(key)
        if event.anchor:
            size = self.values - values, self.characters - characters, self.deepest - len(key)
            self.anchors[event.anchor] = _Anchored(value, *size)
        self.deepest = max(self.deepest, deepest)
        return value

    def count(self, event: Any, values: int, characters: int, depth: int) -> None:
        self.values += values
        self.characters += characters
        self.deepest = max(self.deepest, depth)
        if depth > MAX_DEPTH:
            raise self.refuse(event, f"nested more than {MAX_DEPTH} deep")
        if self.values > MAX_VALUES:
            raise self.refuse(event, f"more than the limit of {MAX_VALUES:,} values")
        if self.characters > MAX_CHARACTERS:
            raise self.refuse(event, f"its aliases repeat more than the limit of {MAX_CHARACTERS:,} characters")

    def until_end(self) -> Iterator[Any]:
        while not isinstance(event := next(self.events), yaml.CollectionEndEvent):
            yield event

    def read_list(self, start: Any, key: Key) -> list[Any]:
        events, items = [], []
        for index, event in enumerate(self.until_end()):
            events.append(event)
            items.append(self.read(event, (*key, index)))
        if start.flow_style and all(isinstance(item, str) for item in items):
            tight = [(a, b) for a, b in pairwise(events) if b.start_mark.index == a.end_mark.index + 1]
            for a, b in tight:
                # [0,25, 4] and [1,000] are valid YAML, but hardly what was meant.
                pair = f"{getattr(a, 'value', '')},{getattr(b, 'value', '')}"
                if re.fullmatch(r"-?\d+,\d+" if len(tight) < len(items) - 1 else r"-?\d+,0\d+", pair):
                    advice = "write a decimal point and no thousands separator, or put a space after the comma"
                    self.document.problems.append((key, f"is {pair} one number or two? {advice}"))
        return items

    def read_mapping(self, key: Key) -> dict[str, Any]:
        mapping: dict[str, Any] = {}
        for event in self.until_end():
            if not isinstance(event, yaml.ScalarEvent):
                raise self.refuse(event, "a key must be a plain name")
            name, line = event.value, _line(event)
            self.characters += len(name)
            if name in mapping:
                first, self.document.lines[*key, name, -line] = self.document.lines[*key, name], line
                self.document.problems.append(((*key, name, -line), f"duplicate key, first given on line {first}"))
            self.document.lines.setdefault((*key, name), line)
            mapping.setdefault(name, self.read(next(self.events), (*key, name)))
        return mapping
