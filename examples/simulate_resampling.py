"""Write the simulated inputs of the bootstrap, trend and roundness commands into this folder."""

from pathlib import Path

import numpy as np
import pandas as pd

from truecover_studies.trials.simulation import autoregressive, exact_traces, uneven_angles

rng = np.random.default_rng(2004)


def write(name, truth, table, decimals):
    text = table.to_csv(index=False, float_format=f"%.{decimals}f", na_rep="NA", lineterminator="\n")
    Path(__file__).with_name(f"simulated-{name}.csv").write_text(f"# Simulated data: {truth}\n{text}", newline="\n")


day = np.repeat(np.arange(1, 11), 4)
count = np.exp(4 + 0.4 * rng.normal(size=10)[day - 1] + 0.4 * rng.normal(size=40))
particles = pd.DataFrame({"day": day, "count": count.round().astype(int), "mass": count * rng.normal(0.2, 0.03, 40)})
write("particles", "log-normal counts that share an effect within each day. The true mean count is 64.1.", particles, 2)

days = pd.date_range("2015-01-01", "2021-12-31")
years = np.arange(len(days)) / 365.25
ozone = 30 + 0.4 * years + 8 * np.sin(2 * np.pi * (years - 0.1)) + 5 * autoregressive(rng, 0.8, years.shape)
ozone[(rng.random(len(days)) < 0.02) | ((days >= "2018-06-10") & (days < "2018-08-01"))] = np.nan
write(
    "ozone", "daily ozone in ppb. The true slope is 0.4 ppb per year.", pd.DataFrame({"date": days, "ozone": ozone}), 1
)

angles, theta = uneven_angles(16), np.radians(np.arange(360))
x, y = rng.normal(0, 20, (2, 16, 1))
traces = (
    exact_traces(angles, 360, 4.5, 33) + x * np.cos(theta) + y * np.sin(theta) + autoregressive(rng, 0.95, (16, 360))
)
write(
    "traces",
    "off-centre traces in nm. The true out-of-roundness is 4.5 nm (component) and 33 nm (spindle).",
    pd.DataFrame(traces.T, columns=[f"{angle:g}" for angle in angles]),
    2,
)
