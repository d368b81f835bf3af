"""What every figure shares: colours, the nominal line, and saving. Figures never touch pyplot's global state."""

from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from truecover import InputError

# Okabe and Ito's palette, which stays distinct under the common colour-vision deficiencies.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
DOTS_PER_INCH = 120


def new_figure(width: float = 7.0, height: float = 4.5) -> Figure:
    return Figure(figsize=(width, height), layout="constrained")


def literal(text: object) -> str:
    """A user's text for a label, with Matplotlib's mathematics switched off."""
    return str(text).replace("$", r"\$")


def nominal_line(axes: Axes, level: float) -> None:
    axes.axhline(level, color="0.3", linestyle="--", linewidth=1, label=f"nominal {level:g}", zorder=1.5)


def save(figure: Figure, path: Path) -> None:
    formats = figure.canvas.get_supported_filetypes()
    if path.suffix[1:].lower() not in formats:
        raise InputError(f"{path}: a figure's name must end in .png, .svg, .pdf or another format of Matplotlib")
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=DOTS_PER_INCH)
