"""Finding, reading and decoding the files that a scenario is made of."""

import codecs
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import tomli  # unlike tomllib, it reads TOML 1.1, in which an inline table may span lines

from biofilm_abm.errors import InputError
from biofilm_abm.scenario.limits import MAX_INPUT_BYTES, MAX_NESTING, MAX_TABLE_BYTES, MAX_TOML_BYTES, at_most

FILE_KEYS = ("file", "mask", "include")  # the keys whose values name a file
_PICTURES = (".png", ".tif", ".tiff", ".jpg", ".jpeg", ".bmp")
_TABLES = (".csv", ".tsv", ".txt", ".xlsx")
_MARKS = {  # UTF-32 first: its little-endian mark begins with that of UTF-16
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_WINDOWS = {0xDC00 + byte: bytes([byte]).decode("cp1252", errors="replace") for byte in range(128, 256)}
_TYPOGRAPHY = str.maketrans("“”„‘’−–\u00a0\u202f\u2009", '"""\'\'--   ', "\u200b\ufeff")
_KEY_PART = r"""(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+\.[ \t]*+"""
_DEEP_KEY = re.compile(rf"(?:^|[\[{{,])[ \t]*+(?:{_KEY_PART}){{{4 * MAX_NESTING}}}", re.MULTILINE)


@dataclass
class Inputs:
    """The arrays that a scenario names, gathered under names that are safe in a run's folder."""

    folder: Path
    carried: Mapping[str, bytes] = field(default_factory=dict)
    files: dict[str, bytes] = field(default_factory=dict)
    stored_as: dict[str, str] = field(default_factory=dict)

    def add(self, name: str) -> str:
        """Read a file, and return the relative path by which the resolved scenario knows it."""
        if name in self.stored_as:
            return self.stored_as[name]
        path = locate(name, self.folder)
        suffix = path.suffix.lower()
        if suffix not in (*_PICTURES, *_TABLES, ".npy"):
            raise InputError(
                f"expected the name of a picture ({', '.join(_PICTURES)}), a table ({', '.join(_TABLES)}) "
                f"or a .npy file, not {name!r}; export it as one of those"
            )
        limit = MAX_TABLE_BYTES if suffix in _TABLES else MAX_INPUT_BYTES
        content = self.carried[name] if name in self.carried else read_bytes(path, limit)
        stem = re.sub(r"[^a-z0-9-]+", "_", path.stem.lower())[:60]
        if re.fullmatch(r"con|prn|aux|nul|(com|lpt)\d", stem):  # devices on Windows
            stem += "_"
        stored, copies = f"inputs/{stem}{suffix}", 1
        while self.files.setdefault(stored, content) != content:
            copies += 1
            stored = f"inputs/{stem[:50]}-{copies}{suffix}"
        at_most(sum(map(len, self.files.values())), MAX_INPUT_BYTES, "bytes of input files")
        self.stored_as[name] = stored
        return stored


def is_picture(stored: str) -> bool:
    return stored.endswith(_PICTURES)


def locate(name: str, folder: Path) -> Path:
    """The path that a name in a scenario stands for; either slash separates folders."""
    if not name.isprintable():
        raise InputError(f"{name!r} is not a file name; write folders with /, since \\ starts an escape")
    return folder / name.replace("\\", "/")


def is_file(path: Path) -> bool:
    """As `Path.is_file`, but a name that the system cannot take is simply not a file."""
    try:
        return path.is_file()
    except OSError:
        return False


def read_bytes(path: Path, limit: int) -> bytes:
    """The contents of an ordinary file of at most `limit` bytes."""
    try:
        if not path.is_file():  # a pipe or a device might never end
            raise InputError(f"{path} is not a file" if path.exists() else f"there is no file {path}")
        at_most(path.stat().st_size, limit, f"bytes in {path.name}")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def decode(content: bytes, notes: list[str]) -> str:
    """Text with plain line ends, whatever saved it. A guess that could change a name goes to `notes`."""
    encoding = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    if encoding is None and 0 in content[:2]:
        encoding = "utf-16-le" if content[0] else "utf-16-be"
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise InputError(f"the file is not valid {encoding.upper()} text; save it as UTF-8") from None
        # Byte by byte, since a line pasted from an old file may be the only one that is not UTF-8.
        text = content.decode(errors="surrogateescape").translate(_WINDOWS)
        # µ is the same byte in the Windows code pages; letters are not.
        if word := re.search(r"\w{0,20}[^\W\x00-\x7fµ²³¹]\w{0,20}", text):
            notes.append(
                f"the file is not UTF-8 and was read as Western European (Windows-1252), giving {word[0]!r}; "
                "if that is wrong, save it as UTF-8"
            )
    if "\0" in text:
        raise InputError("this is not a text file; save it as plain text in UTF-8")
    return unicodedata.normalize("NFC", re.sub(r"\r+\n|\r", "\n", text).lstrip("\ufeff").rstrip("\x1a"))


def parse_toml(text: str) -> dict[str, Any]:
    """TOML, forgiving the curly quotes and hard spaces that word processors put in."""
    plain = text.translate(_TYPOGRAPHY)
    too_deep = InputError(f"tables and lists may be nested at most {MAX_NESTING} deep")
    if _DEEP_KEY.search(plain):  # the parser's time grows with the square of a key's length
        raise too_deep
    problems = []
    for attempt in (text, plain):
        try:
            return tomli.loads(attempt)
        except RecursionError:
            raise too_deep from None
        except ValueError as error:
            problems.append(_explain(str(error), attempt))
    raise InputError(problems[0])


def read_toml(path: Path, notes: list[str]) -> dict[str, Any]:
    """The tables of a TOML file."""
    text = decode(read_bytes(path, MAX_TOML_BYTES), notes)
    try:
        tables = parse_toml(text)
    except InputError as error:
        raise InputError("; ".join([str(error), *notes])) from None
    if not tables:
        raise InputError("the file is empty, or holds only comments")
    return tables


def _explain(problem: str, text: str) -> str:
    """The parser's complaint, with the line itself and its likely cause."""
    place = re.search(r"at line (\d+)", problem)
    line = text.split("\n")[int(place[1]) - 1 if place else -1].strip()[:200]
    causes = {
        r"\\": "write folders with /, since \\ starts an escape",
        r"=\s*-?\d+,\d": "write numbers with a decimal point and no thousands separator",
        r"=\s*-?\.\d": "write a 0 before the decimal point",
        r"=\s*(-?[\d.]+\s*[^\d\s.,#}\]eE]|[^\W\d])": 'text and units need quotes, as in "30 min"',
        r"^\[?[\w.]*(\w \w|[^\x00-\x7f])": 'names with spaces or accents need quotes: [species."E. coli"]',
    }
    repeated = "twice" in problem or "overwrite" in problem
    hint = next((f"; {cause}" for sign, cause in causes.items() if re.search(sign, line)), "")
    return f"not valid TOML: {problem[:200]}: {line!r}{'; it is given twice' if repeated else hint}"
