"""Importing a user's code, from beside the mission's file or from wherever it is installed.

The mission's folder is never put on the import path. The modules that are needed from it are
listed, so a stray file there hides no library, and a campaign knows which files to carry.
"""

import ast
import re
import sys
import traceback
from collections.abc import Iterator, Mapping, Sequence
from contextlib import redirect_stdout, suppress
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from importlib.util import resolve_name, spec_from_file_location
from pathlib import Path
from types import CodeType
from typing import Any, Final

from grouser.common.errors import suggest
from grouser.common.settings import Invalid

IMPORT_PATH: Final = re.compile(r"([^\W\d]\w*(?:\.[^\W\d]\w*)*):([^\W\d]\w*)")


def beside(folder: Path, import_path: str) -> dict[str, str]:
    """The files of the module that it names, and of all that this imports in turn, as far as they
    are in the folder. Nothing is run. Raises `Invalid`."""
    found: dict[str, str] = {}
    wanted = [_split(import_path)[0]]
    while wanted:
        name = wanted.pop()
        if name in found or name.partition(".")[0] == "grouser":
            continue
        if file := _file_of(folder, name):
            _require_unique(name.partition(".")[0], folder)
            found[name] = str(file)
            wanted += _imports(name, file)
        elif any(other.startswith(f"{name}.") for other in found):
            found[name] = ""
        wanted += [name.rpartition(".")[0]] if "." in name else []
    return found


def moved(files: Mapping[str, str], folder: Path) -> dict[str, str]:
    """The same modules, in another folder."""
    return {name: str(_file_of(folder.absolute(), name) or file) for name, file in files.items()}


def provide(files: Mapping[str, str]) -> None:
    """Lets these modules be imported, in place of any that an earlier mission had."""
    sources = {}
    for name, file in files.items():
        with suppress(OSError):  # importing it will say so
            sources[name] = file, Path(file).read_bytes() if file else b""
    if sources != _FINDER.sources:
        for name in _FINDER.served:
            sys.modules.pop(name, None)
        _FINDER.sources, _FINDER.served = sources, set()
    if sources and _FINDER not in sys.meta_path:
        sys.meta_path.insert(0, _FINDER)


def resolve(import_path: str) -> Any:
    """Imports `module:Name`. Raises `Invalid`, whatever the module does."""
    name, attribute = _split(import_path)
    try:
        with redirect_stdout(sys.stderr):  # which may be one JSON object
            module = import_module(name)
    except (Exception, SystemExit) as error:
        if isinstance(error, ModuleNotFoundError) and f"{name}.".startswith(f"{error.name}."):
            fix = f"Put {name.replace('.', '/')}.py beside the mission's file, or install it."
            raise Invalid((), f'there is no module "{name}"', fix) from None
        raise Invalid((), f"importing {name} raised {explain(error)}", "Mend that.") from None
    if not hasattr(module, attribute):
        classes = [k for k, v in vars(module).items() if getattr(v, "__module__", "") == name]
        fix = suggest(attribute, classes) if classes else "Define it there."
        raise Invalid((), f'{name} has no "{attribute}"', fix)
    return getattr(module, attribute)


def explain(error: BaseException) -> str:
    """In one line, with the last place in the user's code that it passed through."""
    if isinstance(error, SyntaxError):
        return f"{type(error).__name__} at {error.filename}:{error.lineno} ({error.msg})"
    frames = [f for f in traceback.extract_tb(error.__traceback__) if "<" not in f.filename]
    files = {file for file, _ in _FINDER.sources.values()}
    last = ([frame for frame in frames if frame.filename in files] or frames)[-1]
    return f"{type(error).__name__} at {last.filename}:{last.lineno} ({error})"


class _Loader(SourceFileLoader):
    """Runs the source as it was read. It leaves no bytecode, which could outlive a quick edit."""

    def get_code(self, fullname: str) -> CodeType:
        file, source = _FINDER.sources[fullname]
        return compile(source, file, "exec", dont_inherit=True)


class _Finder:
    def __init__(self) -> None:
        self.sources: dict[str, tuple[str, bytes]] = {}
        self.served: set[str] = set()

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: object = None, /
    ) -> ModuleSpec | None:
        if name not in self.sources:
            return None
        self.served.add(name)
        if file := self.sources[name][0]:
            return spec_from_file_location(name, file, loader=_Loader(name, file))
        return ModuleSpec(name, None, is_package=True)


_FINDER: Final = _Finder()


def _split(import_path: str) -> tuple[str, str]:
    if (found := IMPORT_PATH.fullmatch(import_path)) is None or found[1].endswith(".py"):
        fix = 'Write "odometer:Odometer" for the class Odometer in odometer.py.'
        raise Invalid((), f'"{import_path}" is not a module and a name in it', fix)
    return found[1], found[2]


def _file_of(folder: Path, name: str) -> Path | None:
    stem = folder.joinpath(*name.split("."))
    with suppress(OSError):  # a name too long for a file
        return next((f for f in (stem / "__init__.py", Path(f"{stem}.py")) if f.is_file()), None)
    return None


def _require_unique(top: str, folder: Path) -> None:
    elsewhere = [entry for entry in sys.path if Path(entry).resolve() != folder]
    installed = PathFinder.find_spec(top, elsewhere)
    if top in sys.stdlib_module_names or (installed and installed.origin):
        where = installed.origin if installed else "Python itself"
        cause = f'"{top}" beside the mission has the name of another module, in {where}'
        raise Invalid((), cause, "Rename yours.")


def _imports(name: str, file: Path) -> Iterator[str]:
    """Whatever may be a module, from inside functions too."""
    package = name if file.name == "__init__.py" else name.rpartition(".")[0]
    with suppress(OSError, SyntaxError, ValueError, ImportError, RecursionError):  # told on import
        for node in ast.walk(ast.parse(file.read_bytes())):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                base = resolve_name("." * node.level + (node.module or ""), package)
                yield from (f"{base}.{alias.name}" for alias in node.names)
