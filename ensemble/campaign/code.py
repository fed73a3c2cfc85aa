"""The text of a user's job, from which a change to it is noticed."""

import ast
import hashlib
import inspect
import re
import site
import sysconfig
import textwrap
import types
from collections.abc import Iterator
from pathlib import Path
from tokenize import open as open_source
from typing import Any

import numpy as np

_THIS_PACKAGE = Path(__file__).parents[1]
_LIBRARIES = (
    *site.getsitepackages(),
    site.getusersitepackages(),
    sysconfig.get_path("stdlib"),
    f"{_THIS_PACKAGE}/",
)


def source_files(file: Path, root: Path) -> dict[str, str]:
    """A module's text, and that of every module under `root` that it imports, by relative path."""
    found: dict[str, str] = {}
    waiting = [file]
    # Beside an installed package lie all the other libraries, which are no part of the job.
    scope = root / file.relative_to(root).parts[0] if str(file).startswith(_LIBRARIES) else root
    while waiting:
        path = waiting.pop()
        if (name := path.relative_to(root).as_posix()) not in found:
            with open_source(path) as source:
                found[name] = source.read()
            imported = _imported_files(ast.parse(found[name], str(path)), path, root)
            waiting.extend(
                other
                for other in imported
                if other.is_relative_to(scope) and not other.is_relative_to(_THIS_PACKAGE)
            )
    return found


def _imported_files(tree: ast.Module, path: Path, root: Path) -> Iterator[Path]:
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            base, names = root, [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            base = path.parents[node.level - 1] if node.level else root
            names = [f"{node.module or ''}.{alias.name}".lstrip(".") for alias in node.names]
        else:
            continue
        for name in names:
            stem = base
            for part in name.split("."):
                stem /= part
                files = (stem.with_name(f"{part}.py"), stem / "__init__.py")
                yield from (file for file in files if file.is_file())


def meaning(text: str) -> str:
    """Code without its comments, docstrings and layout, which change no result."""
    try:
        tree = ast.parse(text)
    except SyntaxError:  # A lambda's line, or a function with no source.
        return text
    holders = (ast.Module, ast.FunctionDef, ast.ClassDef)
    for node in ast.walk(tree):
        if isinstance(node, holders) and ast.get_docstring(node) is not None:
            del node.body[0]
    return ast.dump(tree)


def is_users(thing: object) -> bool:
    """Whether a module, class or function is the user's own rather than a library's."""
    try:
        return not inspect.getfile(thing).startswith(_LIBRARIES)  # type: ignore[arg-type]
    except (TypeError, OSError):
        return getattr(thing, "__module__", None) == "__main__"


def definition(function: Any) -> str:
    """A function's text, with that of the user's helpers and the constants that it reaches.

    A script or notebook also holds the campaign, which may grow, so its whole text will not do.
    """
    return "\n".join(_describe(function.__name__, function, set()))


def _describe(name: str, value: Any, seen: set[int]) -> Iterator[str]:
    if isinstance(value, types.ModuleType):
        if is_users(value) and id(value) not in seen:
            seen.add(id(value))
            yield _source(value)
        return
    value = inspect.unwrap(getattr(value, "py_func", value))  # Numba keeps the function there.
    if not isinstance(value, types.FunctionType | type):
        yield f"{name} = {_constant(value)}"
    elif id(value) not in seen and is_users(value):
        seen.add(id(value))
        text = _source(value)
        yield text
        if isinstance(value, types.FunctionType):
            for used, target in sorted(_reached(value).items()):
                if not _is_scratch(used, target, text):
                    yield from _describe(used, target, seen)


def _reached(function: types.FunctionType) -> dict[str, Any]:
    names = {name for code in _nested(function.__code__) for name in code.co_names}
    shared = {name: function.__globals__[name] for name in names & function.__globals__.keys()}
    return shared | dict(inspect.getclosurevars(function).nonlocals)


def _nested(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _nested(constant)


def _is_scratch(name: str, value: object, text: str) -> bool:
    """A cache or a counter that the function itself alters is no part of its definition."""
    altered = r"\.(append|add|extend|update|setdefault|pop)\b|\[.*\]\s*[-+*/]?=[^=]"
    if isinstance(value, list | dict | set) and re.search(rf"\b{name}({altered})", text):
        return True
    return bool(re.search(rf"\b(global|nonlocal)\b.*\b{name}\b", text))


def _source(thing: Any) -> str:
    try:
        return textwrap.dedent(inspect.getsource(thing))
    except (OSError, TypeError):  # Typed at a prompt: the bytecode has to stand in.
        codes = _nested(thing.__code__) if hasattr(thing, "__code__") else ()
        parts = [(code.co_code.hex(), code.co_names, _constant(code.co_consts)) for code in codes]
        return f"{thing.__name__} = {parts}"


def _constant(value: Any) -> str:
    if value is None or isinstance(value, int | float | complex | str | bytes | np.generic):
        return repr(value)
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_constant, value))}]"
    if isinstance(value, set | frozenset):
        return f"[{', '.join(sorted(map(_constant, value)))}]"
    if isinstance(value, dict):
        return _constant(list(value.items()))
    if isinstance(value, Path):
        return repr(str(value))
    if hasattr(value, "__array__") and not isinstance(value, type):
        array = np.asarray(value)
        content = repr(array.tolist()).encode() if array.dtype == object else array.tobytes()
        return repr(f"array {array.shape} {hashlib.sha256(content).hexdigest()}")
    if hasattr(value, "__dict__") and not callable(value) and is_users(type(value)):
        simple = {k: v for k, v in vars(value).items() if not hasattr(v, "__dict__")}
        return _constant(simple)
    return repr(type(value).__name__)
