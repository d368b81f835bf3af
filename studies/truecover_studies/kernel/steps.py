"""Steps: the parts of the kernel that are compiled and cached apart, and that its loops call by address.

A loop that called them by name would contain all of them. This way a study compiles only the steps that it uses, all
loops share one copy of each, and several processes can compile different ones at once.
"""

from collections.abc import Callable
from itertools import chain
from typing import Any, NamedTuple

import numba
import numpy as np
from numba.extending import intrinsic

from .compile import cached
from .machine_code import load, load_or_compile


class Step(NamedTuple):
    function: Any
    signature: Any

    @property
    def address(self) -> int:
        code = self.function.overloads[self.signature.args]
        return code.library.get_pointer_to_function(code.fndesc.llvm_func_name)


Address = Any
"""Of a tuple of arrays, which ``address[0]`` reads. Numba would copy the tuple itself word by word in every call."""


@intrinsic
def _address_of(_context: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return numba.core.cgutils.alloca_once_value(builder, arguments[0])

    return numba.types.CPointer(value)(value), generate


address_of: Any = _address_of
"""It holds until the compiled function that asked for it returns."""


def address_like(example: Any) -> Any:
    """For a `role`."""
    return numba.types.CPointer(numba.typeof(example))


def role(*examples: Any, returns: Any = numba.types.none) -> tuple[Callable[[Callable[..., Any]], Step], Any]:
    """For steps whose arguments have the types of these: their decorator, and ``run(address, arguments)``."""
    signature = returns(*(x if isinstance(x, numba.types.Type) else numba.typeof(x) for x in examples))

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        convention, arguments = context.call_conv, numba.core.cgutils.unpack_tuple(builder, values[1])
        step = builder.inttoptr(values[0], convention.get_function_type(returns, signature.args).as_pointer())
        return convention.call_function(builder, step, returns, signature.args, arguments)[1]

    @intrinsic
    def run(_context: Any, address: Any, arguments: Any) -> Any:
        return returns(numba.intp, numba.types.Tuple(signature.args)), generate

    return lambda function: Step(cached(function, no_cpython_wrapper=True), signature), run


class Steps(NamedTuple):
    """Those of each stage, in order: see `loops.tally_cells`. An entry point gets their addresses."""

    drawing: Any = ()
    sifting: Any = ()
    selecting: Any = ()
    screening: Any = ()
    assembling: Any = ()
    judging: Any = ()
    adding: Any = ()


class Program:
    """An entry point with its steps. The first call loads or compiles them all."""

    def __init__(self, entry_point: Any, steps: Steps) -> None:
        self._entry_point, self.steps = entry_point, steps
        self._addresses: Steps | None = None

    def __call__(self, *arguments: Any) -> None:
        self._addresses = self._addresses or self._load(arguments)
        self._entry_point(self._addresses, *arguments)

    def is_compiled(self) -> bool:
        """Whether each step has been, by this process or one that shares its cache."""
        return all(load(*step) for step in chain(*self.steps))

    def _load(self, arguments: tuple[Any, ...]) -> Steps:
        # Finding the types takes a millisecond, and an entry point is always called with the same.
        types = next(iter(self._entry_point.overloads), None)
        types = types or tuple(map(numba.typeof, (Steps(*np.zeros((len(self.steps), 1), np.intp)), *arguments)))
        load_or_compile([(self._entry_point, numba.types.none(*types)), *chain(*self.steps)])
        return Steps(*(np.array([step.address for step in steps], np.intp) for steps in self.steps))
