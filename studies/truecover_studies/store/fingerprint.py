"""What a user's method or scenario consists of, so that results of two versions of it are never mixed.

A fingerprint covers the object and all of the user's own code and data that it refers to, but not the rest of its
file: adding a second method beside the first changes nothing. An installed library counts by name and version.
Our own objects count by their public names, so that they can move between modules.
"""

import dis
import functools
import hashlib
import inspect
import re
import sys
from collections import deque
from collections.abc import Iterator, Mapping
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from ..files.usercode import is_global_generator, is_users, is_users_file
from ..trials.methods import batched


def fingerprint(thing: object, *, as_format_1: bool = False) -> dict[str, Any]:
    """``source`` is text to compare and show. ``code`` is a digest of what really runs, for this version of Python."""
    walk = _Walk(as_format_1)
    walk.visit("", thing)
    python = "{}.{}".format(*sys.version_info)
    return {"source": with_public_names(walk.lines), "code": walk.code.hexdigest()[:32], "python": python}


_OURS = re.compile(r"((?:.* = )?truecover(?:_studies)?)(?!\.(?:strategies|invariants) )[.\w]* ([\w.<>]+)")


def with_public_names(lines: list[str]) -> list[str]:
    """``truecover.regions Box`` becomes ``truecover Box``. Manifests of format 1 hold the first form."""
    return [f"{ours[1]} {ours[2]}" if (ours := _OURS.fullmatch(line)) else line for line in lines]


def holds_a_generator(found: dict[str, Any]) -> bool:
    """Whether fingerprinted code refers to a random generator of its own, which no seed of ours can reach."""
    return any(
        re.search(r" = (numpy\.random\.\w+ (Generator|RandomState) .*|random Random)$", x) for x in found["source"]
    )


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


def _stable_repr(value: object) -> str:
    """The order of a set's elements changes from one process to the next."""
    return repr(sorted(map(repr, value))) if isinstance(value, set | frozenset) else repr(value)


class _Walk:
    def __init__(self, as_format_1: bool) -> None:
        self.as_format_1 = as_format_1
        self.lines: list[str] = []
        self.code = hashlib.sha256()
        self.seen: dict[int, tuple[str, object]] = {}

    def note(self, name: str, text: str) -> None:
        if len(text) > 200:
            text = f"{text[:60]}... (digest {hashlib.sha256(text.encode()).hexdigest()[:16]})"
        self.lines.append(f"{name} = {text}" if name else text)

    def visit(self, name: str, thing: Any) -> None:
        if thing is None or isinstance(
            thing, str | bytes | int | float | complex | np.generic | set | frozenset | range
        ):
            self.note(name, _stable_repr(thing))
        elif isinstance(thing, np.ndarray) and thing.dtype != object:
            self.note(name, f"array {thing.shape}, digest {hashlib.sha256(thing.tobytes()).hexdigest()[:16]}")
        elif is_global_generator(thing) and not self.as_format_1:  # Its state is ours to set.
            self.note(name, "the global generator")
        elif id(thing) in self.seen:
            self.note(name, f"as {self.seen[id(thing)][0]}")
        else:
            self.seen[id(thing)] = getattr(thing, "__qualname__", name), thing  # Kept, so that its id is not reused.
            self.expand(name, thing)

    def expand(self, name: str, thing: Any) -> None:
        if isinstance(thing, ModuleType | FunctionType | type):
            self.definition(name, thing)
            return
        own = is_users(sys.modules.get(type(thing).__module__)) or type(thing).__module__.startswith("truecover")
        if own and not isinstance(thing, batched):
            self.visit(name, type(thing))
            slots = {slot: getattr(thing, slot, None) for slot in getattr(thing, "__slots__", ())}
            self.members(name, getattr(thing, "__dict__", slots))
        if isinstance(thing, Mapping):
            self.members(name, thing)
        elif isinstance(thing, list | tuple | deque | np.ndarray):
            self.members(name, dict(enumerate(thing)))
        elif isinstance(thing, batched):
            self.visit(name, thing.function)
        elif isinstance(thing, functools.partial):
            self.members(name, {"function": thing.func, **dict(enumerate(thing.args)), **thing.keywords})
        elif isinstance(thing, MethodType):
            self.members(name, {"function": thing.__func__, "self": thing.__self__})
        elif isinstance(thing, property):
            self.visit(name, thing.fget)
        elif hasattr(thing, "__wrapped__"):
            self.visit(name, thing.__wrapped__)
        elif not own:
            self.library_object(name, thing)

    def members(self, name: str, members: Mapping[Any, Any]) -> None:
        for key, value in members.items():
            self.visit(f"{name}[{key!r}]", value)

    def library_object(self, name: str, thing: Any) -> None:
        """Its state as pickle would record it, which leaves out addresses in memory."""
        self.definition(name, type(thing))
        if hasattr(thing, "kwds") and hasattr(thing, "dist"):  # A frozen SciPy distribution holds a global generator.
            self.members(name, {"name": thing.dist.name, **dict(enumerate(thing.args)), **thing.kwds})
        elif hasattr(thing, "__name__"):
            self.note(name, str(thing.__name__))
            if isinstance(owner := getattr(thing, "__self__", None), Mapping | list | tuple | np.ndarray):
                self.visit(name, owner)
        else:
            with suppress(TypeError):
                self.members(name, dict(enumerate(thing.__reduce_ex__(4)[1:3])))

    def definition(self, name: str, thing: Any) -> None:
        module = thing if isinstance(thing, ModuleType) else sys.modules.get(thing.__module__)
        if module is not None and not is_users(module):
            package = module.__name__.partition(".")[0]
            version = "" if package.startswith("truecover") else _version(package)
            self.note(name, f"{module.__name__} {getattr(thing, '__qualname__', '')} {version}".strip())
        elif isinstance(thing, FunctionType):
            self.function(thing)
        elif isinstance(thing, type):
            self.members(thing.__name__, dict(enumerate(thing.__bases__)))
            hidden = ("__module__", "__dict__", "__weakref__", "__firstlineno__", "__slotnames__", "_abc_impl")
            for member, value in vars(thing).items():
                if member not in hidden and (not member.startswith("__") or isinstance(value, FunctionType)):
                    self.visit(f"{thing.__name__}.{member}", value)
        if hasattr(thing, "__wrapped__") and not isinstance(thing, ModuleType):
            self.visit(name, thing.__wrapped__)

    def function(self, function: FunctionType) -> None:
        codes = list(_nested(function.__code__))
        for code in codes:
            constants = [_stable_repr(value) for value in code.co_consts if not isinstance(value, CodeType)]
            self.code.update(code.co_code + repr((constants, code.co_names)).encode())
        # For a lambda, Python would give the whole statement around it.
        if function.__name__ != "<lambda>":
            try:
                self.lines += inspect.getsource(function).splitlines()
            except OSError:
                self.note("", f"def {function.__name__}")

        for code in codes:
            for step in dis.get_instructions(code):
                if step.opname == "IMPORT_NAME":
                    self.late_import(step.argval)
        self.members(function.__name__, vars(function))
        names = sorted({name for code in codes for name in code.co_names})
        self.names_in(function.__globals__, names)
        defaults = dict(enumerate(function.__defaults__ or ())) | (function.__kwdefaults__ or {})
        self.members(f"{function.__name__} defaults", defaults)
        for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
            self.names_in({name: cell.cell_contents}, [name, *names])

    def late_import(self, name: str) -> None:
        """A module that a function imports when it is called counts by its whole file."""
        with suppress(ImportError, ValueError):
            if (spec := find_spec(name)) and is_users_file(name, spec.origin):
                self.note(f"import {name}", hashlib.sha256(Path(str(spec.origin)).read_bytes()).hexdigest()[:16])

    def names_in(self, namespace: Mapping[str, Any], names: list[str], within: tuple[ModuleType, ...] = ()) -> None:
        for name in names:
            if name in namespace and not name.startswith("__"):
                value = namespace[name]
                self.visit(name, value)
                if isinstance(value, ModuleType) and is_users(value) and value not in within:
                    self.names_in(vars(value), names, (*within, value))


def _version(package: str) -> str:
    if package in sys.stdlib_module_names:
        return ""
    found = [getattr(sys.modules.get(package), name, None) for name in ("__version__", "version")]
    return next((version for version in found if isinstance(version, str)), "")
