"""Regenerate a paper's results. Each paper is one module with ``reproduce(out, options) -> Reproduction``."""

from dataclasses import dataclass
from importlib import import_module
from pathlib import Path

from .comparison import Reproduction

PAPERS = ("willink-hall", "iuculano", "cox-harris-lazzari")


@dataclass(frozen=True)
class Options:
    """The command's options. All but the seed concern Willink and Hall alone."""

    seed: int = 1
    trials: int | None = None
    workers: int | None = None
    scheduler: str | None = None
    true_extremes: bool = False


def reproduce(paper: str, out: Path, options: Options) -> Reproduction:
    """Write one paper's tables, figures and ``comparison.md`` into a folder."""
    out.mkdir(parents=True, exist_ok=True)
    result: Reproduction = import_module(f"{__name__}.{paper.replace('-', '_')}").reproduce(out, options)
    command = f"truecover reproduce {paper} --seed {options.seed}"
    if options.trials is not None:
        command += f" --trials {options.trials}"
    if options.true_extremes and paper == "willink-hall":
        command += " --true-extremes"
    (out / "comparison.md").write_text(result.to_markdown(command), encoding="utf-8")
    return result
