"""TOML files read into typed settings, with errors that give the line, the key and the fix."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Annotated, Any, Final, TypeVar

import msgspec
from msgspec import Meta, inspect

from grouser.common import toml_file
from grouser.common.encoding import Decoded, illegible
from grouser.common.errors import BadInput, suggest
from grouser.common.files import read_decoded
from grouser.common.stored import UPGRADE, newest_version, too_new
from grouser.common.toml_file import Key as Key

MAX_FILE_BYTES: Final = 4 * 2**20

Number = Annotated[float, Meta(ge=-1e9, le=1e9)]
Positive = Annotated[float, Meta(gt=0, le=1e9)]
NonNegative = Annotated[float, Meta(ge=0, le=1e9)]

T = TypeVar("T")


class Settings(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A table in a file. A misspelt key is an error, never a silent default."""


class Invalid(Exception):
    """A value of the right type that makes no sense. `Document.checking` adds the file and line."""

    def __init__(self, key: Key, cause: str, fix: str) -> None:
        super().__init__(key, cause, fix)
        self.key, self.cause, self.fix = key, cause, fix


class BadAssignment(BadInput):
    """A mistake in a `KEY=VALUE` that changes a file, and not in the file itself."""

    def __init__(self, assignment: str, cause: str, fix: str, path: Path | None = None) -> None:
        super().__init__(f"{path}: " * bool(path) + f"--set {assignment}", cause, fix)
        self.assignment = assignment


class Document:
    """A parsed file that remembers where its keys are. Each of `assignments` is `set` in it."""

    def __init__(self, path: Path, assignments: Iterable[str] = ()) -> None:
        self.path = path
        source = read_decoded(path, MAX_FILE_BYTES)
        self._text = source.text
        self._assigned: dict[Key, str] = {}
        data = toml_file.parse(path, source)
        self.data = _renamed(data, [_spelling(name) for name in data])
        self._check_words(source, self.data, ())
        for assignment in assignments:
            self.set(assignment)

    def set(self, assignment: str) -> None:
        """Applies `KEY=VALUE`. An entry of an array is picked by its name or its index."""
        dotted, equals, text = assignment.partition("=")
        if not equals or not dotted.strip():
            fix = "Write it like world.gravity=3.71."
            raise BadAssignment(assignment, "not a KEY=VALUE pair", fix)
        if re.search("[\udc80-\udcff]", assignment):
            raise BadAssignment(assignment, "it is not UTF-8", "Check the terminal's encoding.")
        try:
            value = toml_file.loads("--set", f"value = {text}")["value"]
        except ValueError:
            value = text.strip()
        node: Any = self.data
        key: Key = ()
        *parents, last = re.sub(r"\[(\d+)\]", r".\1", dotted.strip()).split(".")
        if len(parents) >= toml_file.MAX_DEPTH:
            raise BadInput("--set", "the key has too many parts", "Shorten the key.")
        for part in parents:
            key += (_step(node, part, assignment),)
            if isinstance(node, dict) and key[-1] not in node:
                node[part] = {}
                self._assigned[key] = assignment
            node = node[key[-1]]
        key += (_step(node, last, assignment),)
        node[key[-1]] = value
        self._assigned[key] = assignment
        self._check_words(Decoded(assignment), value, key)

    def place(self, key: Key) -> str:
        """Such as `mission.toml:12: rover[0].start`."""
        if assignment := self._assignment_of(key):
            return f"{self.path}: --set {assignment}"
        name = "".join(f"[{p}]" if isinstance(p, int) else f".{p}" for p in key).lstrip(".")
        line = self._line_of(key)
        return f"{self.path}{f':{line}' if line else ''}{f': {name}' if name else ''}"

    @contextmanager
    def checking(self, *within: str | int) -> Iterator[None]:
        """Turns an `Invalid`, whose key lies below `within`, into an error for the user."""
        try:
            yield
        except Invalid as error:
            raise self._refusal(within + error.key, error.cause, error.fix) from None

    def _assignment_of(self, key: Key) -> str:
        within = (key[:length] for length in range(len(key), 0, -1))
        return next((self._assigned[each] for each in within if each in self._assigned), "")

    def _refusal(self, key: Key, cause: str, fix: str) -> BadInput:
        if assignment := self._assignment_of(key):
            return BadAssignment(assignment, cause, fix, self.path)
        return BadInput(self.place(key), cause, fix)

    def _check_words(self, source: Decoded, data: Any, within: Key) -> None:
        for key, value in toml_file.walk(data, within):
            for words in (each for each in (*key[-1:], value) if isinstance(each, str)):
                if not source.legible(words):
                    raise self._refusal(key, *illegible(words))
                if "\0" in words:
                    raise self._refusal(key, "it holds a zero character", "Remove it.")

    def _line_of(self, key: Key) -> int | None:
        """The line of the key, or of the nearest table or key that holds it."""
        lines: dict[Key, int] = {}
        entries: dict[Key, int] = {}
        table: Key = ()
        key = tuple(_spelling(part) if isinstance(part, str) else part for part in key)
        for number, line in enumerate(self._text.split("\n"), 1):
            if header := re.fullmatch(r"\s*(\[\[?)\s*([A-Za-z][\w.\-]*)\s*\]\]?\s*(#.*)?", line):
                table = ()
                names = _spelling(header[2]).split(".")
                for depth, name in enumerate(names, 1):
                    table += (name,)
                    lines.setdefault(table, number)
                    if header[1] == "[[" and depth == len(names):
                        entries[table] = entries.get(table, -1) + 1
                    if table in entries:
                        table += (entries[table],)
                lines.setdefault(table, number)
            elif pair := re.match(r"\s*([\w.\-]+)\s*=", line):
                names = _spelling(pair[1]).split(".")
                for depth in range(len(names)):
                    lines.setdefault((*table, *names[: depth + 1]), number)
        return next((lines[key[:n]] for n in range(len(key), 0, -1) if key[:n] in lines), None)


def _step(node: Any, part: str, assignment: str) -> str | int:
    if isinstance(node, dict):
        return _among(node, part)
    if not isinstance(node, list):
        raise BadAssignment(assignment, f'there is no table to hold "{part}"', "Shorten the key.")
    indices = [str(index) for index in range(len(node))]
    names = [
        str(entry.get(_among(entry, "name"), index)) if isinstance(entry, dict) else index
        for index, entry in zip(indices, node, strict=True)
    ]
    for choices in (names, indices):
        if part in choices:
            return choices.index(part)
    raise BadAssignment(assignment, f'there is no entry "{part}"', suggest(part, names))


def merged(base: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """`base` with `changes` laid over it, table by table."""
    result = dict(base)
    for given, value in changes.items():
        name = _among(base, given)
        both_tables = isinstance(value, dict) and isinstance(base.get(name), dict)
        result[name] = merged(base[name], value) if both_tables else value
    return result


def convert(data: Any, kind: type[T]) -> T:
    """`data` as settings of this kind, whatever the case of its keywords. Raises `Invalid`."""
    with suppress(msgspec.ValidationError):
        return msgspec.convert(data, kind)
    data = _respelt(data, info := inspect.type_info(kind))
    try:
        return msgspec.convert(data, kind)
    except msgspec.ValidationError:
        vague = Invalid((), "not valid", "Check it against the docs.")
        raise next(_mistakes(data, info, ()), vague) from None


def _spelling(name: str) -> str:
    return name.strip().lower().replace("-", "_").replace(" ", "_")


def _among(names: Iterable[str], name: str) -> str:
    """The one that differs from `name` only in how it is written; or else `name`."""
    alike = [each for each in names if _spelling(each) == _spelling(name)]
    return alike[0] if len(alike) == 1 else name


def _renamed(table: dict[str, Any], names: list[str]) -> dict[str, Any]:
    """Unless two keys would become one, which leaves the odd one to be refused."""
    return dict(zip(names, table.values(), strict=True)) if len({*names}) == len(table) else table


def _respelt(value: Any, kind: inspect.Type) -> Any:
    """With our keys and keywords as we write them. The user's own names are left alone."""
    match kind, value:
        case inspect.Metadata(type=inner), _:
            return _respelt(value, inner)
        case inspect.UnionType() as union, dict() if tagged := _tagged(union):
            name = str(next(iter(tagged.values())).tag_field)
            value = _renamed(value, [_among([name], key) for key in value])
            tag = _among(tagged, str(value.get(name)))
            return _respelt(value | {name: tag}, tagged[tag]) if tag in tagged else value
        case inspect.UnionType(types=types), _:
            return _respelt(value, types[0])
        case inspect.StructType(fields=fields), dict():
            kinds = {field.encode_name: field.type for field in fields}
            value = _renamed(value, [_among(kinds, key) for key in value])
            return {k: _respelt(v, kinds[k]) if k in kinds else v for k, v in value.items()}
        case inspect.DictType(value_type=inner), dict():
            return {name: _respelt(item, inner) for name, item in value.items()}
        case inspect.VarTupleType(item_type=inner), list():
            return [_respelt(item, inner) for item in value]
        case inspect.LiteralType(values=choices), str():
            return _among([choice for choice in choices if isinstance(choice, str)], value)
    return value


def _mistakes(value: Any, kind: inspect.Type, key: Key) -> Iterator[Invalid]:
    """Finds again, in words for people, what msgspec has refused."""
    match kind:
        case inspect.Metadata():
            yield from _mistakes(value, kind.type, key)
        case inspect.UnionType() if isinstance(value, dict) and (tagged := _tagged(kind)):
            name = str(next(iter(tagged.values())).tag_field)
            if (tag := str(value.get(name, ""))) in tagged:
                yield from _mistakes({k: value[k] for k in value if k != name}, tagged[tag], key)
            elif name in value:
                yield Invalid((*key, name), f"{_shown(tag)} is not known", suggest(tag, tagged))
            else:
                yield Invalid(key, f'"{name}" is missing', suggest(tag, tagged))
        case inspect.UnionType():  # an optional value: TOML cannot say None
            yield from _mistakes(value, kind.types[0], key)
        case inspect.StructType() if isinstance(value, dict):
            if (newest := newest_version(kind)) and (why := too_new(value.get("version"), newest)):
                yield Invalid((*key, "version"), why, UPGRADE)
            fields = {field.encode_name: field for field in kind.fields}
            for name in value:
                if name not in fields:
                    yield Invalid((*key, name), "unknown key", suggest(name, fields))
            for name, field in fields.items():
                if name in value:
                    yield from _mistakes(value[name], field.type, (*key, name))
                elif field.required:
                    yield Invalid(key, f'"{name}" is missing', f"Add it, as {_wanted(field.type)}.")
        case inspect.DictType() if isinstance(value, dict):
            for name, item in value.items():
                yield from _mistakes(item, kind.value_type, (*key, name))
        case inspect.VarTupleType() if isinstance(value, list):
            for index, item in enumerate(value):
                yield from _mistakes(item, kind.item_type, (*key, index))
        case inspect.TupleType() if isinstance(value, list) and len(value) == len(kind.item_types):
            for index, item in enumerate(value):
                yield from _mistakes(item, kind.item_types[index], (*key, index))
        case inspect.LiteralType(values=(int(), *_)) if isinstance(value, str):
            yield Invalid(key, f"{_shown(value)} is text", "Give a number, with no quotes.")
        case inspect.LiteralType() if value not in kind.values:
            choices = [str(choice) for choice in kind.values]
            yield Invalid(key, f"{_shown(value)} is not known", suggest(str(value), choices))
        case _ if not _is_a(value, kind):
            yield Invalid(key, f"{_shown(value)} does not fit here", f"Give {_wanted(kind)}.")


def _tagged(union: inspect.UnionType) -> dict[str, inspect.StructType]:
    """The kinds of table that a key such as `kind` chooses among."""
    tables = [each for each in union.types if isinstance(each, inspect.StructType)]
    return {str(table.tag): table for table in tables if table.tag}


def _is_a(value: Any, kind: inspect.Type) -> bool:
    match kind:
        case inspect.FloatType() | inspect.IntType():
            allowed = (int, float) if isinstance(kind, inspect.FloatType) else (int,)
            return type(value) in allowed and (
                (kind.gt is None or value > kind.gt)
                and (kind.ge is None or value >= kind.ge)
                and (kind.le is None or value <= kind.le)
            )
        case inspect.BoolType():
            return isinstance(value, bool)
        case inspect.StrType():
            return isinstance(value, str)
    return isinstance(kind, inspect.AnyType | inspect.LiteralType)


def _wanted(kind: inspect.Type) -> str:
    match kind:
        case inspect.FloatType() | inspect.IntType():
            noun = "a number" if isinstance(kind, inspect.FloatType) else "a whole number"
            limits = (("above", kind.gt), ("at least", kind.ge), ("at most", kind.le))
            words = [f"{w} {n:g}" for w, n in limits if n is not None and abs(n) < 1e9]
            return f"{noun} that is {' and '.join(words)}" if words else noun
        case inspect.BoolType():
            return "true or false"
        case inspect.StrType() | inspect.LiteralType():
            return "text in quotes"
        case inspect.TupleType():
            return f"a list of {len(kind.item_types)} numbers"
        case inspect.VarTupleType(item_type=inspect.StructType()):
            return "tables with [[double brackets]]"
        case inspect.VarTupleType():
            return "a list"
    return "a table"


def _shown(value: Any) -> str:
    text = "a table" if isinstance(value, dict) else repr(value).replace("'", '"')
    return text if len(text) <= 60 else text[:57] + "..."
