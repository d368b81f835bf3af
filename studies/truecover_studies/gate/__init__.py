"""The gate: a study's results tested against expectations, for CI."""
