"""Combining inputs into a measurand: as a sum with sensitivities, or through the user's function."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from truecover import Budget, Estimate, InputError, linear_combination, propagate
from truecover.checks import Floats

from ..files.tables.form import Note
from ..files.tables.table import matches
from .inputs import Group, Input, Quantity, component_names, numbered


@dataclass(frozen=True)
class Measurement:
    """``function`` takes each input's real components, as `propagate` gives them. ``components`` names its result."""

    inputs: list[Input]
    function: Callable[..., Any]
    components: list[str]
    budget: Budget
    source: str = ""
    group: Group | None = None


def _in_order_of(first: Input, other: Input) -> Input:
    """An input with its columns in the first one's order, where the two name the same quantities."""
    if not all(q.named for q in first.quantities + other.quantities) or len(other.quantities) < 2:
        return other
    found = [matches(q.name, (o.name for o in other.quantities)) for q in first.quantities]
    if all(not places or j in places for j, places in enumerate(found)):
        return other
    if sorted(found) != [[j] for j in range(len(other.quantities))]:
        raise InputError(f"{first.name} and {other.name} have a column of one name in different places; give --columns")
    starts = np.cumsum([0, *(1 + q.is_complex for q in other.quantities)])
    order = np.concatenate([np.arange(starts[j], starts[j + 1]) for (j,) in found])
    x = other.estimate
    estimate = Estimate(x.value[order], x.covariance[np.ix_(order, order)], x.dof)
    return replace(other, quantities=[other.quantities[j] for (j,) in found], estimate=estimate)


def _sensitivity(x: Input) -> Floats:
    """An input's sensitivity as a real matrix. A list is one row of it."""
    p = x.estimate.value.shape[-1]
    given: Any = 1 if x.sensitivity is None else x.sensitivity
    if np.iscomplexobj(given) and np.ndim(given) > 0:
        raise InputError(f"the sensitivity of {x.name} must be one complex number, or real")
    if np.iscomplexobj(given) and p == 1:
        return np.array([[given.real], [given.imag]])
    if np.ndim(given) > 0 and (np.ndim(given) > 2 or np.shape(given)[-1] != p):
        raise InputError(f"the sensitivity of {x.name} needs {p} values in each row, one for each of its components")
    if np.iscomplexobj(given) and p != 2:
        raise InputError(f"the sensitivity of {x.name} is complex, but it has {p} components, not 2")
    unit_vectors = Estimate(np.eye(p), np.zeros((p, p)))
    return linear_combination([unit_vectors], [np.atleast_2d(given) if np.ndim(given) else given]).value.T


def linear_measurement(inputs: Sequence[Input]) -> Measurement:
    """y = Σ Cᵢxᵢ. The components keep the names that all inputs give them."""
    plain = [x for x in inputs if not isinstance(x.sensitivity, np.ndarray)]
    inputs = [_in_order_of(plain[0], x) if any(x is other for other in plain) else x for x in inputs]
    matrices = [_sensitivity(x) for x in inputs]
    if len({len(c) for c in matrices}) > 1:
        counts = ", ".join(f"{len(c)} from {x.name}" for x, c in zip(inputs, matrices, strict=True))
        raise InputError(f"the terms of the sum differ in their number of components: {counts}")
    budget = linear_combination([x.estimate for x in inputs], matrices)

    def function(*components: Floats) -> Floats:
        terms = zip(matrices, components, strict=True)
        return np.sum([np.multiply.outer(c[:, 0], x) if c.shape[1] == 1 else c @ x for c, x in terms], axis=0)

    names = {tuple(component_names(x.quantities)) for x in inputs}
    if len(names) == 1 and len(plain) == len(inputs) and len(shared := list(names.pop())) == budget.dimension:
        return Measurement(inputs, function, shared, budget)
    is_complex = budget.dimension == 2 and any(q.is_complex for x in plain for q in x.quantities)
    result = numbered("y", [True] if is_complex else [False] * budget.dimension)
    return Measurement(inputs, function, component_names(result), budget)


def _parameters(model: Callable[..., Any]) -> list[inspect.Parameter]:
    try:
        return list(inspect.signature(model).parameters.values())
    except (TypeError, ValueError):
        raise InputError("--model must name a function written in Python") from None


def _bind(model: Callable[..., Any], quantities: list[Quantity], note: Note) -> list[tuple[str | None, int]]:
    """For each argument of the model, its keyword if it has one, and the index of its quantity."""
    parameters = _parameters(model)
    fixed = [p for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
    names = [q.name if q.named else "" for q in quantities]
    found = {p: matches(p.name, names) for p in fixed}
    keywords = {p: None if p.kind is p.POSITIONAL_ONLY else p.name for p in fixed}
    wanted = [p for p in fixed if found[p] or p.default is p.empty]
    if wanted and all(len(found[p]) == 1 for p in wanted) and len({found[p][0] for p in wanted}) == len(wanted):
        if unused := [q.name for j, q in enumerate(quantities) if [j] not in found.values()]:
            note(f"the model does not take {', '.join(unused)}")
        return [(keywords[p], found[p][0]) for p in wanted]
    # Otherwise the order decides, unless a name contradicts it.
    if all(not found[p] or j in found[p] for j, p in enumerate(wanted)):
        if len(wanted) == len(names):
            if len(names) > 1:
                note(f"the model takes, in order, {', '.join(q.name for q in quantities)}")
            return [(keywords[p], j) for j, p in enumerate(wanted)]
        if any(p.kind is p.VAR_POSITIONAL for p in parameters):
            return [(None, j) for j in range(len(names))]
    raise InputError(
        f"the model takes ({', '.join(p.name for p in fixed)}), but the quantities are "
        f"({', '.join(q.name for q in quantities)}); name its parameters after them, or give it one for each in order"
    )


def _result_names(result: Any, p: int) -> list[str]:
    """A model names its results by returning a dict or a named tuple."""
    result = result._asdict() if hasattr(result, "_asdict") else result
    if isinstance(result, Mapping):
        quantities = [Quantity(str(name), bool(np.iscomplexobj(value))) for name, value in result.items()]
    else:
        items = result if isinstance(result, list | tuple) else np.ravel(result)
        quantities = numbered("y", [bool(np.iscomplexobj(item)) for item in items])
    names = component_names(quantities)
    return names if len(names) == p else component_names(numbered("y", [False] * p))


def modelled_measurement(
    inputs: Sequence[Input], model: Callable[..., Any], note: Note, group: Group | None = None
) -> Measurement:
    """y = model(...), which takes one argument for each real or complex quantity: by name, or else in order.

    A parameter named after the group's column gets the group's value, such as the frequency.
    """
    if any(x.sensitivity is not None for x in inputs):
        raise InputError("a model takes the place of sensitivities and --coefficients; give one or the other")
    quantities = [q for x in inputs for q in x.quantities]
    if group is not None:
        model = partial(model, **{p.name: group.value for p in _parameters(model) if matches(p.name, [group.column])})
    binding = _bind(model, quantities, note)
    sizes = [x.estimate.value.shape[-1] for x in inputs]

    def call(*arguments: Any) -> Any:
        parts = (part for x, size in zip(arguments, sizes, strict=True) for part in (x if size > 1 else [x]))
        values = [next(parts) + 1j * next(parts) if q.is_complex else next(parts) for q in quantities]
        return model(*(values[j] for key, j in binding if not key), **{key: values[j] for key, j in binding if key})

    def function(*arguments: Any) -> Any:
        result = call(*arguments)
        return list(result.values()) if isinstance(result, Mapping) else result

    budget = propagate(function, [x.estimate for x in inputs], complex_inputs=False)
    result = call(*(x.estimate.value.squeeze()[()].copy() for x in inputs))
    return Measurement(list(inputs), function, _result_names(result, budget.dimension), budget)
