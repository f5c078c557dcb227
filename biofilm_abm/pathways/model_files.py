"""Reading a metabolic model through cobra: SBML, JSON or MAT, compressed or not."""

import bz2
import gzip
import io
import json
import lzma
import os
import zipfile
import zlib
from codecs import BOM_UTF16_BE, BOM_UTF16_LE
from collections.abc import Callable
from importlib.resources import files
from importlib.resources.abc import Traversable
from pathlib import Path
from typing import Any
from xml.parsers import expat

from scipy.io import loadmat

from biofilm_abm.errors import InputError

MISSING_EXTRA = '{} is not installed. In your clone of biofilm-abm, run: pip install ".[sbml]"'
MAX_BYTES = 200 * 2**20
MAX_REACTIONS = 30_000


def read_model(source: Any) -> Any:
    """A `cobra.Model`: the one given, a file's, or one that cobra ships (`textbook`). None is downloaded."""
    try:
        from cobra import Model
        from cobra.io.sbml import CobraSBMLError, read_sbml_model
    except ImportError:
        raise InputError(MISSING_EXTRA.format("cobra, which reads SBML,")) from None
    if isinstance(source, Model):
        return source
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"expected a cobra.Model or the name of a file, not a {type(source).__name__}")
    source = os.fspath(source)
    content = _unpack(_find(source), source)
    if content.startswith(b"MATLAB"):
        model = _from_mat(content, source)
    elif content.lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n").startswith(b"{"):
        model = _from_json(content, source)
    else:
        try:
            model = read_sbml_model(_xml_text(content, source))
        except CobraSBMLError as error:
            raise InputError(f"{source}: not a usable SBML model: {error.__cause__ or error}") from None
    if not 0 < len(model.reactions) <= MAX_REACTIONS:
        raise InputError(f"{source}: has {len(model.reactions)} reactions; expected 1 to {MAX_REACTIONS}")
    model.id = model.id or Path(source).name
    return model


def _find(source: str) -> Traversable:
    shipped = {
        f.name.removesuffix(".xml.gz"): f for f in files("cobra.data").iterdir() if ".xml.gz" in f.name
    }
    path = Path(source) if Path(source).is_file() else shipped.get(str(source))
    if path is None:
        raise InputError(
            f"{source}: no such file, nor a model that cobra ships ({', '.join(sorted(shipped))})"
        )
    return path


def _only_member(file: Any) -> Any:
    archive = zipfile.ZipFile(file)
    names = [name for name in archive.namelist() if not name.endswith("/") and "__MACOSX" not in name]
    if len(names) != 1:
        raise OSError(f"the archive holds {len(names)} files; unpack it and give the model's")
    return archive.open(names[0])


def _unpack(path: Traversable, source: str) -> bytes:
    """The first bytes tell the kind of file, since names often do not."""
    openers: dict[bytes, Callable[[Any], Any]] = {
        b"\x1f\x8b": gzip.open,
        b"BZ": bz2.open,
        b"\xfd7": lzma.open,
        b"PK": _only_member,
    }
    try:
        with path.open("rb") as file:
            opener = openers.get(file.read(2))
            file.seek(0)
            content = (opener(file) if opener else file).read(MAX_BYTES + 1)
        if len(content) > MAX_BYTES:
            raise OSError(f"it is larger than the limit of {MAX_BYTES // 2**20} MB")
    except (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        raise InputError(f"{source}: cannot be read ({error})") from None
    return content


def _from_json(content: bytes, source: str) -> Any:
    from cobra.io import model_from_dict

    try:
        return model_from_dict(json.loads(content))
    except Exception as error:  # cobra raises whatever a missing or odd entry leads to
        raise InputError(f"{source}: not a usable JSON model ({type(error).__name__}: {error})") from None


def _from_mat(content: bytes, source: str) -> Any:
    from cobra.io.mat import from_mat_struct

    if content.startswith(b"MATLAB 7.3"):
        raise InputError(f"{source}: cobra cannot read MAT files of version 7.3; save it with -v7")
    try:
        models = {
            name: value
            for name, value in loadmat(io.BytesIO(content)).items()
            if not name.startswith("__") and "S" in (value.dtype.names or ())
        }
        if len(models) != 1:
            raise ValueError(f"it holds {len(models)} structs with a matrix S; expected one")
        ((name, struct),) = models.items()
        if "C" in struct.dtype.names and struct["C"][0, 0].size:
            raise ValueError("cobra would drop its coupling constraints; remove the field C to accept that")
        return from_mat_struct(struct, model_id=name)
    except Exception as error:  # as for JSON
        raise InputError(f"{source}: not a usable MAT model ({error})") from None


def _xml_text(content: bytes, source: str) -> str:
    """libSBML reads only UTF-8 and does not say where a file is broken; expat does both."""
    pieces: list[str] = []
    try:
        # Editors that save as UTF-16 leave the declared encoding as it was.
        parser = expat.ParserCreate("UTF-16" if content[:2] in (BOM_UTF16_LE, BOM_UTF16_BE) else None)
        parser.XmlDeclHandler = lambda *_: None
        parser.DefaultHandler = pieces.append
        parser.Parse(content.lstrip(), True)
    except (expat.ExpatError, LookupError, ValueError) as error:
        raise InputError(
            f"{source}: cannot be read as XML ({error}); expected an SBML, JSON or MAT model"
        ) from None
    text = "".join(pieces)
    if "<sbml" not in text:
        raise InputError(f"{source}: is XML but has no <sbml> element; expected an SBML model")
    return text
