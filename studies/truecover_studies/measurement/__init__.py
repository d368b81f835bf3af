"""A user's measurement, from files to the statement of a region.

`reading` turns files into `inputs`: through `budget_file` for what is stated, and through `samples` for what was
observed (`columns`, `observations`, `repeats`, and their `diagnostics`). `linear` or `modelled` combines them
into the `Measurement` of `model`, and `evaluation` finds its regions. `statement` gives those in figures, `certificate`
in rounded text, `export` as JSON or CSV, and `figure` and `sweep_figure` as pictures. A sweep is one batch throughout,
and any other measurement a batch of one.
"""
