"""Compiled draws and built-in methods. `driver` is its Python face; `keys`, `outcomes` and `rules` load no Numba."""
