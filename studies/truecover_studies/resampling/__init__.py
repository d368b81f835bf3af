"""What the ``bootstrap``, ``trend`` and ``roundness`` commands need besides the engine: their input and their plots."""
