"""A user's measurement, from files to the statement of a region.

`observations` and `budget_file` read the `inputs`; `model` combines them into a `Measurement` with its budget;
`statement` gives its region in figures, `certificate` in rounded text, and `figure` as a picture.
"""
