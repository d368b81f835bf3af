"""A paper's printed figures beside the recomputed ones, with a verdict on each."""

import math
from collections import Counter
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, NamedTuple

from ..support.output import markdown_table


class Verdict(StrEnum):
    AGREES = "ok"
    KNOWN_ERROR = "known error"
    UNEXPLAINED = "unexplained"
    NOT_COMPARABLE = "not comparable"
    DISAGREES = "DISAGREES"


class Cause(NamedTuple):
    """The figure that a supposed mistake gives when we make it ourselves. The printed one must be this near."""

    figure: float
    tolerance: float


@dataclass(frozen=True)
class Erratum:
    """A printed figure is wrong. The right one was found independently of the code under test."""

    right: float
    tolerance: float
    reason: str
    cause: Cause | None = None
    """Without one, the difference is unexplained."""


PROBABILITY = (0.0, 1.0)
POSITIVE = (0.0, math.inf)


@dataclass(frozen=True)
class Entry:
    """One printed figure and ours. Without a tolerance, the two cannot be compared."""

    printed: float
    computed: float
    tolerance: float | None
    decimals: int = 0
    erratum: Erratum | None = None
    possible: tuple[float, float] = (-math.inf, math.inf)
    """The values that the quantity can take."""
    overshoot: float = 0.0
    """How far beyond those sampling error can carry an unbiased estimate, which then confirms nothing."""

    @property
    def verdict(self) -> Verdict:
        low, high = self.possible
        if not (math.isfinite(self.printed) and math.isfinite(self.computed) and low <= self.printed <= high):
            return Verdict.DISAGREES
        if not low <= self.computed <= high:
            is_noise = low - self.overshoot <= self.computed <= high + self.overshoot
            return Verdict.NOT_COMPARABLE if is_noise else Verdict.DISAGREES
        if self.erratum is not None:
            if not abs(self.computed - self.erratum.right) <= self.erratum.tolerance:
                return Verdict.DISAGREES
            if (cause := self.erratum.cause) is None:
                return Verdict.UNEXPLAINED
            return Verdict.KNOWN_ERROR if abs(self.printed - cause.figure) <= cause.tolerance else Verdict.DISAGREES
        if self.tolerance is None:
            return Verdict.NOT_COMPARABLE
        return Verdict.AGREES if abs(self.computed - self.printed) <= self.tolerance else Verdict.DISAGREES

    def __str__(self) -> str:
        return f"{self.computed:.{self.decimals}f} ({self.printed:.{self.decimals}f}) {self.verdict}"


@dataclass(frozen=True)
class Table:
    """Rows of labels and entries under one header. The note says how they were compared."""

    title: str
    header: list[str]
    rows: list[list[str | Entry]]
    note: str = ""

    @property
    def entries(self) -> list[Entry]:
        return [cell for row in self.rows for cell in row if isinstance(cell, Entry)]

    @property
    def remarks(self) -> list[str]:
        """The note, and what is known of each wrong figure."""
        reasons = dict.fromkeys(
            f"{entry.verdict.capitalize()}: {entry.erratum.reason}"
            for entry in self.entries
            if entry.erratum and entry.verdict in (Verdict.KNOWN_ERROR, Verdict.UNEXPLAINED)
        )
        return [remark for remark in (self.note, *reasons) if remark]


LEGEND = (
    "Each entry reads: recomputed (printed) verdict. For a known error, making the stated mistake gives the printed "
    "figure. For an unexplained one, a second calculation confirms ours, but we cannot regenerate the paper's."
)


@dataclass(frozen=True)
class Reproduction:
    """Everything that was compared for one paper. ``figures`` maps file names to captions."""

    paper: str
    tables: list[Table]
    notes: list[str] = field(default_factory=list)
    figures: dict[str, str] = field(default_factory=dict)

    @property
    def verdicts(self) -> Counter[Verdict]:
        return Counter(entry.verdict for table in self.tables for entry in table.entries)

    @property
    def passed(self) -> bool:
        return Verdict.DISAGREES not in self.verdicts

    @property
    def conclusion(self) -> str:
        count = self.verdicts
        return (
            f"Of {count.total()} entries, {count[Verdict.AGREES]} agree, {count[Verdict.KNOWN_ERROR]} are known errors "
            f"of the paper, {count[Verdict.UNEXPLAINED]} are unexplained, "
            f"{count[Verdict.NOT_COMPARABLE]} are not comparable and {count[Verdict.DISAGREES]} disagree."
        )

    def to_markdown(self, command: str) -> str:
        parts = [f"# {self.paper}", f"Made by `{command}`. {LEGEND}", f"**{self.conclusion}**", *self.notes]
        for table in self.tables:
            parts += [f"## {table.title}", markdown_table(table.header, table.rows), *table.remarks]
        parts += [f"![{caption}]({name})\n\n{caption}" for name, caption in self.figures.items()]
        return "\n\n".join(parts) + "\n"

    def to_dict(self) -> dict[str, Any]:
        def cell(item: str | Entry) -> Any:
            if isinstance(item, str):
                return item
            return {
                "printed": item.printed,
                "computed": item.computed,
                "tolerance": item.tolerance,
                "verdict": item.verdict.name.lower(),
                **({"reason": item.erratum.reason} if item.erratum else {}),
            }

        tables = [
            {
                "title": table.title,
                "note": table.note,
                "rows": [dict(zip(table.header, map(cell, row), strict=True)) for row in table.rows],
            }
            for table in self.tables
        ]
        return {"paper": self.paper, "passed": self.passed, "notes": self.notes, "tables": tables}
