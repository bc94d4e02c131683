"""Read text files as editors save them, and parse TOML and JSON within limits."""

import codecs
import json
import os
import re
import stat
import tomllib
from pathlib import Path
from typing import Any

from experiments.scenario import remedies
from smpc import InputError
from smpc.arguments.limits import MAX_ENTRIES

MAX_FILE_BYTES = 64 * 2**20
MAX_NESTING = 16

# UTF-32 comes first, because its little-endian mark begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# tomllib needs memory quadratic in the number of a dotted key's parts.
_DEEP_KEY = re.compile(
    rf"""(?:\.[ \t]*+(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+){{{MAX_NESTING}}}"""
)
_TOO_DEEP = f"is nested more than {MAX_NESTING} levels deep"


def on_disk(name: str) -> str:
    """A file's name, spelt in UTF-8 where the locale cannot spell it."""
    try:
        os.fsencode(name)
    except UnicodeEncodeError:
        return os.fsdecode(name.encode(errors="replace"))
    return name


def read_bytes(path: Path) -> bytes:
    """The content of a regular file that is within the size limit."""
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            raise InputError(str(path), "is not a regular file")
        check_file_size(path, status.st_size)
        return path.read_bytes()
    except OSError as error:
        raise InputError(str(path), f"cannot be read: {error.strerror}") from None


def check_file_size(path: Path, size: int) -> None:
    """Refuse a file that takes `size` bytes, on disk or unpacked, if that is too many."""
    if size > MAX_FILE_BYTES:
        raise InputError(str(path), f"holds more than the limit of {MAX_FILE_BYTES >> 20} MiB")


def read_text(path: Path, fallback: str | None = None) -> str:
    """The text of a file in UTF-8, UTF-16, UTF-32 or else `fallback`, with plain line ends."""
    data = read_bytes(path)
    encoding = _encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        if fallback is None or encoding != "utf-8":
            line = data.count(b"\n", 0, error.start) + 1
            cause = f"line {line} is not {encoding.upper()} text; save the file as UTF-8"
            raise InputError(str(path), cause) from None
        text = data.removeprefix(codecs.BOM_UTF8).decode(fallback, "replace")
    return re.sub(r"\r+\n?", "\n", text.lstrip("\ufeff").rstrip("\x1a"))


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero half of the first character.
    return {0: "utf-16-be", 1: "utf-16-le"}.get(data[:2].find(0), "utf-8")


def read_document(path: Path) -> Any:
    """Parse a file as JSON or TOML: by its suffix, or else by its first character."""
    text, suffix = read_text(path), path.suffix.lower()
    if not text.strip():
        raise InputError(str(path), "is empty; `smpc init` writes a file to start from")
    if text.count(",") > MAX_ENTRIES:
        raise InputError(str(path), f"holds more than the limit of {MAX_ENTRIES:,} numbers")
    is_json = suffix == ".json" or (suffix != ".toml" and text.lstrip().startswith("{"))
    try:
        if is_json:
            return json.loads(text, object_pairs_hook=_without_repeats)
        if _DEEP_KEY.search(text):
            raise RecursionError
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(str(path), _TOO_DEEP) from None
    except ValueError as error:
        language = "JSON" if is_json else "TOML"
        if suffix in (".yaml", ".yml"):
            cause = "is YAML, but a scenario is TOML or JSON; `smpc init` writes one to start from"
        else:
            cause = f"is not valid {language}: {error}{_advice(language, text, error)}"
        raise InputError(str(path), cause) from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for key, value in pairs:
        if key in table:
            raise ValueError(f"the key `{key}` appears twice")
        table[key] = value
    return table


def _advice(language: str, text: str, error: ValueError) -> str:
    """The remedy, and the place that a parser's message points at, with a caret under it."""
    lines = text.split("\n")
    if place := re.search(r"line (\d+),? column (\d+)", str(error)):
        line, column = lines[int(place[1]) - 1], int(place[2]) - 1
    elif "end of document" in str(error) and lines[-1]:
        line, column = lines[-1], len(lines[-1])
    else:
        return ""
    remedy = remedies.for_syntax(language, line, column, str(error))
    start = max(0, column - 60)
    shown = "".join(
        c if c.isprintable() else "?" for c in line[start : column + 30].replace("\t", " ")
    )
    return f"{remedy}\n    {shown}\n    {' ' * (column - start)}^"
