"""``truecover roundness``"""

from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
import typer

from truecover import Bootstrap, InputError, RoundnessSeparation
from truecover.resampling.result import IntervalMethod
from truecover.resampling.roundness import FEWEST_TRACES_TO_RESAMPLE, PROFILES

from ..measurement.traces import read_traces
from .common import print_json, print_table
from .groups import with_option_groups
from .resampling_options import ResamplingOptions, cautions_about, figures
from .table_options import TableOptions, note

FEW_TRACES = 8
POOR_AMPLIFICATION = 3


@with_option_groups
def roundness(
    file: Annotated[Path, typer.Argument(help="One column for each trace, headed by its index angle in degrees.")],
    *,
    harmonics: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="The highest harmonic.  [default: 150, or points / 7]")
    ] = None,
    angles: Annotated[
        str | None, typer.Option(metavar="A,B,...", help="The index angles in degrees, in place of the header's.")
    ] = None,
    negate_angles: Annotated[
        bool, typer.Option("--negate-angles", help="The component was turned against the direction of the traces.")
    ] = False,
    first_harmonic: Annotated[
        bool, typer.Option("--first-harmonic", help="Separate the first harmonic too, rather than centre each trace.")
    ] = False,
    interval: Annotated[
        Literal["bound", "symmetric", "shortest", "basic", "bca"], typer.Option(help="The kind of interval.")
    ] = "bound",
    profiles: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the two profiles as CSV.")] = None,
    options: ResamplingOptions,
    reading: TableOptions,
) -> None:
    """Separate a component's form from the spindle's error.

    Gives the out-of-roundness of each, with its uncertainty from resampling whole traces, and for comparison the
    uncertainty that independent points would give.

    Example: truecover roundness examples/simulated-traces.csv --harmonics 15 --plot roundness.png
    """
    traces = read_traces(reading.read(file, header=True if angles is None else None), _parsed(angles))
    q, m = traces.values.shape
    if harmonics is None:
        harmonics = min(150, max(m // 7, 2))
        note(f"used harmonics up to {harmonics}; an out-of-roundness depends on this limit, which --harmonics sets")
    with cautions_about([file]) as cautions:
        fit = RoundnessSeparation(
            traces.values, traces.angles * (-1) ** negate_angles, harmonics=harmonics, first_harmonic=first_harmonic
        )
        result = None
        if q >= FEWEST_TRACES_TO_RESAMPLE:
            result = fit.bootstrap(resamples=options.number(interval), rng=options.seed)
        parts = [_profile(fit, result, j, options.level, interval) for j in range(2)]
        cautions += _cautions(fit, result, interval)

    if profiles:
        profiles.parent.mkdir(parents=True, exist_ok=True)
        table = np.column_stack([np.arange(m) * 360 / m, *fit.profiles])
        np.savetxt(profiles, table, "%.10g", ",", header=",".join(["angle", *PROFILES]), comments="")
    if options.plot:
        from ..measurement.plots import roundness_figure
        from ..support.plotting import save

        intervals = {options.label(interval): result.interval(options.level, interval)} if result else {}
        save(roundness_figure(fit, result, intervals), options.plot)
    if options.json:
        summary = {
            **dict(zip(PROFILES, parts, strict=True)),
            "independence": fit.independence._asdict(),
            "serial_correlation": fit.serial_correlation,
            "angles": fit.angles,
            "points": m,
            "harmonics": harmonics,
            "first_harmonic": first_harmonic,
            "inseparable": fit.inseparable,
        }
        return print_json(summary | options.record(result, interval, cautions))

    centring = "only the constant is removed" if first_harmonic else "each trace is centred"
    print(f"{q} traces of {m} points; harmonics {2 - first_harmonic} to {harmonics}; {centring}")
    rows = [
        figures(part["roundness"], part["u"], *part["interval"]) if result else [f"{part['roundness']:.4g}", "-", "-"]
        for part in parts
    ]
    print_table(
        ["", "out-of-roundness", "u", options.label(interval)],
        ([name, *row] for name, row in zip(PROFILES, rows, strict=True)),
    )
    print(
        f"Independent points would give u of at most {fit.independence.roundness:.2g}; "
        f"the residuals' serial correlation is {fit.serial_correlation:.2f}."
    )
    if result:
        print(f"{result.resamples} resamples of whole traces, {result.degenerate} degenerate, seed {options.seed}.")


def _parsed(angles: str | None) -> list[float] | None:
    try:
        return None if angles is None else [float(angle) for angle in angles.split(",")]
    except ValueError:
        raise InputError(f"--angles must be numbers between commas, such as 0,17.5,53, not {angles!r}") from None


def _profile(
    fit: RoundnessSeparation, result: Bootstrap | None, j: int, level: float, method: IntervalMethod
) -> dict[str, Any]:
    if result is None:
        return {"roundness": fit.roundness[j], "u": None, "interval": None}
    return {
        "roundness": fit.roundness[j],
        "u": result.standard_uncertainty[j],
        "interval": np.transpose(result.interval(level, method))[j],
        "bootstrap_mean": result.distribution.mean[j],
    }


def _cautions(fit: RoundnessSeparation, result: Bootstrap | None, method: IntervalMethod) -> list[str]:
    cautions, q = [], len(fit.angles)
    if (poor := fit.amplification > POOR_AMPLIFICATION).any():
        cautions.append(
            f"these index angles separate harmonics {', '.join(map(str, fit.harmonics[poor]))} poorly, "
            f"amplifying their noise up to {fit.amplification.max():.1f} times"
        )
    if result is None:
        return [*cautions, f"{q} traces are too few to resample, so there is no u or interval"]
    if q < FEW_TRACES:
        cautions.append(f"with only {q} traces, resampling them gives a rough uncertainty at best")
    for name, bias, u in zip(PROFILES, result.bias, result.standard_uncertainty, strict=True):
        if bias > max(u / 2, 1e-9 * fit.roundness.max()):
            consequence = "" if method == "bound" else f", and the {method} interval may miss it; use --interval bound"
            cautions.append(
                f"noise inflates the {name}'s out-of-roundness, by {bias:.2g} in resamples: "
                f"the true value is probably lower{consequence}"
            )
    return cautions
