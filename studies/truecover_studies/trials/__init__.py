"""What a worker does: draw experiments, apply the methods, and tally. It knows nothing of Dask."""
