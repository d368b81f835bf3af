"""What is missing from a run, and where it is computed. Only this folder knows Dask."""
