"""The grid parameters that describe m inputs, and the true covariances that they stand for."""

import json
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from truecover import InputError
from truecover.checks import Bools, Floats, as_covariance
from truecover.linalg import diagonal, try_whitening

from ...files.validation import as_list, number_between, parse_number, whole_number
from .base import Columns, Impossible, Parameter, Value
from .distributions import parse_distribution

MAX_DIMENSION = 30
MAX_INPUTS = 100
MAX_VARIANCE = 1e100  # The kernel multiplies variances in pairs without rescaling them.

parse_dimension = whole_number(1, MAX_DIMENSION)


def parse_sample_size(value: Any) -> Value:
    if parse_number(value) == np.inf:
        return np.inf
    try:
        return whole_number(2)(value)
    except ValueError as error:
        raise ValueError(f"a sample size is a whole number of at least 2, or inf: {error}") from None


def parse_variance(value: Any) -> float:
    variance = parse_number(value)
    if variance != 0 and not 1 / MAX_VARIANCE <= variance <= MAX_VARIANCE:
        raise ValueError(f"a variance must be 0 or from {1 / MAX_VARIANCE:g} to {MAX_VARIANCE:g}, not {variance:g}")
    return variance


def parse_matrix(value: Any) -> str:
    """A covariance matrix as JSON text, which serves as its label in the results."""
    if isinstance(value, str) and value.startswith("["):
        value = json.loads(value)
    rows = [[parse_number(element) for element in as_list(row)] for row in as_list(value)]
    if not 0 < len(rows) <= MAX_DIMENSION or any(len(row) != len(rows) for row in rows):
        raise ValueError(f"a covariance is a square matrix of up to {MAX_DIMENSION} rows, such as [[1, 0.5], [0.5, 2]]")
    try:
        for variance in diagonal(as_covariance(rows, "the matrix")):
            parse_variance(variance)
    except InputError as error:
        raise ValueError(str(error)) from None
    return json.dumps(rows)


def implied_dimension(grid: Mapping[str, Any]) -> dict[str, int]:
    """Without ``p``, an explicit covariance sets the dimension."""
    for name in grid:
        if re.fullmatch(r"cov\d+", name) and "p" not in grid:
            with suppress(ValueError, IndexError):
                return {"p": len(json.loads(parse_matrix(matrices(grid[name])[0])))}
    return {}


def input_parameters(grid: Mapping[str, Any]) -> dict[str, Parameter]:
    """The inputs are numbered by the grid's n1, n2, ..."""
    numbers = [int(match[1]) for name in grid if (match := re.fullmatch(r"n([1-9]\d{0,3})", name))]
    known = {"p": Parameter(2, parse_dimension), "distribution": Parameter("normal", parse_distribution)}
    for i in range(1, min(max(numbers, default=1), MAX_INPUTS) + 1):
        known[f"n{i}"] = Parameter(None, parse_sample_size)
        known[f"rho{i}"] = Parameter(0.0, number_between(-1, 1))
        known[f"var{i}"] = Parameter(1.0, parse_variance)
        known[f"cov{i}"] = Parameter(None, parse_matrix, optional=True, is_matrix=True, is_text=True)
        known[f"distribution{i}"] = Parameter(
            None, parse_distribution, optional=True, inherits="distribution", is_text=True
        )
        for j in range(1, MAX_DIMENSION + 1):
            known[f"var{i}_{j}"] = Parameter(None, parse_variance, optional=True, inherits=f"var{i}")
    return known


def matrices(given: Any) -> list[Any]:
    """The values on an axis of matrices, where one matrix is a list of one."""
    items = as_list(given)
    first = as_list(items[0])[0] if items and as_list(items[0]) else None
    is_list = isinstance(first, list | tuple | np.ndarray) or (isinstance(first, str) and first.startswith("["))
    return items if is_list or not items else [given]


def sample_sizes(cells: Columns) -> Floats:
    """(cells, m)"""
    m = next(i for i in range(MAX_INPUTS + 1) if f"n{i + 1}" not in cells)
    return np.stack([cells[f"n{i + 1}"] for i in range(m)], axis=-1).astype(float)


def distributions(cells: Columns) -> Any:
    """(cells, m)"""
    m = sample_sizes(cells).shape[1]
    return np.stack([cells.get(f"distribution{i + 1}", cells["distribution"]) for i in range(m)], axis=-1)


def true_covariances(cells: Columns) -> Floats:
    """The covariance of each input's mean, (cells, m, p, p), for cells of one dimension."""
    p, (count, m) = int(cells["p"][0]), sample_sizes(cells).shape
    out = np.empty((count, m, p, p))
    for i in range(1, m + 1):
        if f"cov{i}" in cells:
            labels, which = np.unique(cells[f"cov{i}"], return_inverse=True)
            out[:, i - 1] = np.array([json.loads(label) for label in labels])[which]
        else:
            scale = np.sqrt(np.stack([cells.get(f"var{i}_{j + 1}", cells[f"var{i}"]) for j in range(p)], axis=-1))
            correlation = np.where(np.eye(p, dtype=bool), 1, cells[f"rho{i}"][:, None, None])
            out[:, i - 1] = correlation * scale[:, :, None] * scale[:, None, :]
    return out


def select(cells: Columns, which: Any) -> Columns:
    return {name: column[which] for name, column in cells.items()}


def impossible_inputs(cells: Columns) -> Iterator[Impossible]:
    p = cells["p"]
    bad = np.zeros(len(p), bool)
    for problem in _conflicts(cells):
        bad |= problem[0]
        yield problem
    singular, doubtful = np.zeros(len(p), bool), ~bad & ~_plainly_regular(cells)
    for dimension in np.unique(p[doubtful]):
        members = np.flatnonzero(doubtful & (p == dimension))
        values = len(members) * int(dimension) ** 2 * sample_sizes(cells).shape[1]
        for part in np.array_split(members, min(len(members), 1 + values // 10**6)):
            singular[part] = try_whitening(true_covariances(select(cells, part)).sum(axis=1)).singular
    yield singular, "", "the inputs' covariances add up to a singular matrix"


def _plainly_regular(cells: Columns) -> Bools:
    """A sum's correlation matrix is no nearer to singular than the nearest of its terms'."""
    regular = np.ones(len(cells["p"]), bool)
    for name, column in cells.items():
        kind = _parts(name)[0]
        if kind == "rho":
            regular &= np.minimum(1 - column, 1 + (cells["p"] - 1) * column) > 1e-6
        elif kind in ("var", "cov"):
            regular &= kind == "var" and column > 0
    return regular


def impossible_correlation(cells: Columns, name: str) -> Impossible:
    bad = cells[name] * (cells["p"] - 1) <= -1
    return bad, name, "a common correlation must exceed -1/(p - 1) to be positive definite"


def _conflicts(cells: Columns) -> Iterator[Impossible]:
    p = cells["p"]
    for name, column in cells.items():
        kind, number, component = _parts(name)
        if kind == "rho":
            yield impossible_correlation(cells, name)
        if kind == "var" and component:
            yield p < int(component), name, f"there is no component {component}; add 'where: [p >= {component}]'"
        if kind == "cov":
            labels, which = np.unique(column, return_inverse=True)
            yield np.array([len(json.loads(label)) for label in labels])[which] != p, name, "the matrix must be p x p"
        if kind in ("rho", "var") and f"cov{number}" in cells:
            usual = 0 if kind == "rho" else 1
            yield column != usual, name, f"cov{number} already gives this input's whole covariance"


def _parts(name: str) -> tuple[str, ...]:
    """``var2_1`` is ("var", "2", "1")."""
    match = re.fullmatch(r"([a-z]+)(\d+)_?(\d*)", name)
    return match.groups() if match else ("", "", "")
