"""Distributions of observations, each with zero mean and the identity as its covariance."""

import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from truecover.checks import Floats

from ...files.validation import parse_number
from ...support.errors import suggestion

Shape = tuple[int, ...]
"""The last axis is the component."""


def _normal(rng: Generator, shape: Shape) -> Floats:
    return rng.standard_normal(shape)


def _student(rng: Generator, shape: Shape, dof: float) -> Floats:
    """Multivariate t: an observation's components share one scale."""
    return rng.standard_normal(shape) * np.sqrt((dof - 2) / rng.chisquare(dof, (*shape[:-1], 1)))


def _uniform(rng: Generator, shape: Shape) -> Floats:
    return rng.uniform(-np.sqrt(3), np.sqrt(3), shape)


def _lognormal(rng: Generator, shape: Shape, sigma: float) -> Floats:
    return np.expm1(sigma * rng.standard_normal(shape) - sigma**2 / 2) / np.sqrt(np.expm1(sigma**2))


def _contaminated(rng: Generator, shape: Shape, fraction: float, scale: float) -> Floats:
    """A fraction of the observations are outliers, with every component ``scale`` times as wide."""
    spread = np.where(rng.random((*shape[:-1], 1)) < fraction, scale, 1)
    return rng.standard_normal(shape) * spread / np.sqrt(1 + fraction * (scale**2 - 1))


class _Family(NamedTuple):
    draw: Callable[..., Floats]
    defaults: tuple[float, ...] = ()
    limits: tuple[tuple[float, float], ...] = ()
    usage: str = "takes no arguments"


_FAMILIES = {
    "normal": _Family(_normal),
    "t": _Family(_student, (5,), ((2, np.inf),), "takes finite degrees of freedom above 2, as in t(5)"),
    "uniform": _Family(_uniform),
    "lognormal": _Family(_lognormal, (1,), ((1e-6, 10),), "takes a sigma between 1e-6 and 10, as in lognormal(0.5)"),
    "contaminated": _Family(
        _contaminated, (0.1, 3), ((0, 1), (0, 1e6)), "takes a fraction and a scale, as in contaminated(0.1 3)"
    ),
}
_SPELLINGS = {"gaussian": "normal", "studentt": "t", "student": "t", "contaminatednormal": "contaminated"}


def _read(text: str) -> tuple[str, tuple[float, ...]]:
    match = re.fullmatch(r"([^()]*?)\s*(?:\(([^()]*)\))?", text.strip().lower())
    if match is None:
        raise ValueError(f"cannot read {text!r}; separate arguments with a space, as in contaminated(0.1 3)")
    name = re.sub(r"[-_ ]", "", match[1])
    name = _SPELLINGS.get(name, name)
    if name not in _FAMILIES:
        raise ValueError(f"there is no distribution {match[1]!r}; {suggestion(name, _FAMILIES)}")
    family = _FAMILIES[name]
    arguments = tuple(map(parse_number, (match[2] or "").replace(",", " ").split())) or family.defaults
    if len(arguments) != len(family.limits) or not all(
        low < value < high for value, (low, high) in zip(arguments, family.limits, strict=True)
    ):
        raise ValueError(f"{name} {family.usage}")
    return name, arguments


def parse_distribution(value: Any) -> str:
    """The one spelling of a distribution: arguments appear only where they are not the defaults."""
    name, arguments = _read(str(value))
    return name if arguments == _FAMILIES[name].defaults else f"{name}({' '.join(f'{a:.15g}' for a in arguments)})"


def standard_sample(distribution: str, rng: Generator, shape: Shape) -> Floats:
    name, arguments = _read(distribution)
    return _FAMILIES[name].draw(rng, shape, *arguments)
