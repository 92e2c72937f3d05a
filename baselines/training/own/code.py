"""A digest of a learner's code, by which a sweep knows that it was edited.

It reads source files, where `agents.core.fingerprint` reads live objects: a learner's code holds torch
objects, imports inside functions and globals that training changes, none of which that could follow.
"""

import ast
import hashlib
import importlib
import inspect
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from functools import lru_cache
from importlib.util import find_spec, resolve_name
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

__all__ = ["SCRIPT", "loaded_code", "note_import", "reload_edited"]

SCRIPT = "__main__"
_imported: dict[str, str] = {}
"""The digest of each module's file at the time when this process imported it, as nearly as is known."""


def note_import(module: str) -> None:
    """Call this while `module` is being imported."""
    if module != SCRIPT:
        _imported.pop(module, None)
        _as_imported(_on_disk(module))


def loaded_code(module: str, value: object) -> str:
    """The digest of the learner `value` as this process would run it. `module` is the one that names it.

    It covers that module, and all that it imports except installed packages. Comments, docstrings and layout
    do not count. A script or a notebook also holds the sweep, so there only what the learner uses counts.
    """
    parts = [each for name in _modules(module, value) for each in _as_imported(_on_disk(name)).items()]
    if module == SCRIPT:
        parts += [("", each) for each in _used_by(value, set()) if isinstance(each, str)]
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


def reload_edited(module: str, value: object) -> None:
    """Import the learner's modules again if any of their files has changed."""
    for root in _modules(module, value):
        files = _on_disk(root)
        if _as_imported(files) == files:
            continue
        importlib.invalidate_caches()
        for name in files:
            if loaded := sys.modules.get(name):
                if cached := getattr(loaded, "__cached__", None):  # It misses an edit within one second.
                    Path(cached).unlink(missing_ok=True)
                importlib.reload(loaded)
        _imported.update(files)


def _modules(module: str, value: object) -> list[str]:
    if module != SCRIPT:
        return [module]
    names = {each.__name__ for each in _used_by(value, set()) if isinstance(each, ModuleType)}
    return sorted(name for name in names if _own_file(name))


def _as_imported(files: Mapping[str, str]) -> dict[str, str]:
    return {name: _imported.setdefault(name, digest) for name, digest in files.items()}


def _on_disk(root: str) -> dict[str, str]:
    """The digest of the file of `root` and of the user's modules that it imports, each after its imports."""
    found, met = {}, set()

    def visit(name: str, path: Path | None) -> None:
        if path is None or name in met:
            return
        met.add(name)
        package = name if path.stem == "__init__" else name.rpartition(".")[0]
        digest, imports = _read(path.read_bytes(), package)
        for each in imports:
            visit(each, _own_file(each))
        found[name] = digest

    path = Path(getattr(sys.modules.get(root), "__file__", None) or "")
    visit(root, path if path.suffix == ".py" and path.is_file() else None)
    return found


@lru_cache(maxsize=512)
def _read(source: bytes, package: str) -> tuple[str, tuple[str, ...]]:
    """A digest of a file's code, and all names that its imports may stand for."""
    try:
        tree = ast.parse(source)
    except (SyntaxError, ValueError):  # Importing it will say what is wrong.
        return hashlib.sha256(source).hexdigest(), ()
    imports: list[str] = []
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            imports += [each.name for each in node.names]
        elif isinstance(node, ast.ImportFrom) and node.level <= len(package.split(".")) * bool(package):
            base = resolve_name("." * node.level + (node.module or ""), package)
            imports += [base, *(f"{base}.{each.name}" for each in node.names)]
        elif isinstance(node, ast.Module | ast.FunctionDef | ast.ClassDef) and ast.get_docstring(node):
            del node.body[0]
    return hashlib.sha256(ast.unparse(tree).encode()).hexdigest(), tuple(imports)


def _own_file(module: str) -> Path | None:
    """The source of a module that is neither installed nor ours, found without importing anything."""
    top, *rest = module.split(".")
    try:
        spec = None if top in ("inv_envs", SCRIPT) else find_spec(top)
    except (ImportError, ValueError):
        return None
    if spec is None:
        return None
    places = [Path(folder, *rest) for folder in spec.submodule_search_locations or ()]
    paths = [each for place in places for each in (place / "__init__.py", place.with_suffix(".py"))]
    for path in paths or ([] if rest else [Path(spec.origin or "")]):
        installed = {"site-packages", "dist-packages"}.intersection(path.parts)
        standard = path.is_relative_to(sysconfig.get_path("stdlib"))
        if path.suffix == ".py" and not installed and not standard and path.is_file():
            return path
    return None


def _used_by(value: Any, met: set[int]) -> Iterator[str | ModuleType]:
    """The code and the constants of a script that `value` uses, as text, and the modules that it uses."""
    if value is None or isinstance(value, bool | int | float | str | bytes):
        yield repr(value)
    elif isinstance(value, tuple | list | dict | set | frozenset):
        ordered = sorted(value, key=repr) if isinstance(value, set | frozenset) else value
        if id(value) not in met:
            for item in (*value.keys(), *value.values()) if isinstance(value, dict) else ordered:
                yield from _used_by(item, met | {id(value)})
    elif isinstance(value, ModuleType):
        yield value
    elif isinstance(value, CodeType):
        yield f"{value.co_code.hex()} {value.co_names}"
        yield from _used_by(value.co_consts, met)
    elif isinstance(value, property | staticmethod | classmethod):
        yield from _used_by(value.fget if isinstance(value, property) else value.__func__, met)
    elif (home := getattr(value, "__module__", None)) != SCRIPT:
        yield getattr(value, "__qualname__", type(value).__qualname__)
        if home in sys.modules:
            yield sys.modules[home]
    elif id(value) not in met:
        met.add(id(value))
        yield from _used_by(_parts(value), met)


def _parts(value: Any) -> list[Any]:
    """What a function, a class or another object of a script is made of."""
    if inspect.isfunction(value):
        codes = [value.__code__]
        for code in codes:
            codes += [each for each in code.co_consts if isinstance(each, CodeType)]
        names = dict.fromkeys(name for code in codes for name in code.co_names)
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        used = [value.__globals__.get(name, sys.modules.get(name)) for name in names]
        return [value.__code__, value.__defaults__, value.__kwdefaults__, cells, used]
    members = getattr(value, "__dict__", {})
    own = {name: each for name, each in members.items() if not name.startswith("__") or callable(each)}
    return [value.__bases__ if isinstance(value, type) else type(value), own]
