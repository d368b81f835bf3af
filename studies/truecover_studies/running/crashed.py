"""The dispatcher's marker for a crash, apart from it so that importing the marker does not load Dask."""


class Crashed:
    """In place of a result: the call ended its worker's process twice, alone, the second time on a new one."""
