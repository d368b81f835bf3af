"""A paper's printed figures beside the recomputed ones, with a verdict on each."""

from collections import Counter
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

from ..support.output import markdown_table


class Verdict(StrEnum):
    AGREES = "ok"
    KNOWN_ERROR = "known error"
    NOT_COMPARABLE = "not comparable"
    DISAGREES = "DISAGREES"


@dataclass(frozen=True)
class Erratum:
    """Why a printed figure is wrong, and the right one as found independently of the code under test."""

    right: float
    tolerance: float
    reason: str


@dataclass(frozen=True)
class Entry:
    """One printed figure and ours. Without a tolerance, the two cannot be compared."""

    printed: float
    computed: float
    tolerance: float | None
    decimals: int = 0
    erratum: Erratum | None = None

    @property
    def verdict(self) -> Verdict:
        if self.erratum is not None:
            explained = abs(self.computed - self.erratum.right) <= self.erratum.tolerance
            return Verdict.KNOWN_ERROR if explained else Verdict.DISAGREES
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
        """The note, and the reason for each known error."""
        reasons = dict.fromkeys(f"Known error: {entry.erratum.reason}" for entry in self.entries if entry.erratum)
        return [remark for remark in (self.note, *reasons) if remark]


LEGEND = "Each entry reads: recomputed (printed) verdict."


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
            f"of the paper, {count[Verdict.NOT_COMPARABLE]} are not comparable and {count[Verdict.DISAGREES]} disagree."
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
