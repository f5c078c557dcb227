"""Reading an SBML model, through cobra, and putting it in a medium."""

import difflib
import gzip
import zlib
from codecs import BOM_UTF16_BE, BOM_UTF16_LE
from collections.abc import Mapping
from importlib.resources import files
from importlib.resources.abc import Traversable
from pathlib import Path
from typing import Any
from xml.parsers import expat

import numpy as np
from scipy.sparse import csr_array

from biofilm_abm.errors import InputError
from biofilm_abm.pathways.network import Network

MISSING_EXTRA = '{} is not installed. In your clone of biofilm-abm, run: pip install ".[sbml]"'
MAX_BYTES = 200 * 2**20
MAX_REACTIONS = 30_000


def read_network(source: str | Path, follow: Mapping[str, str], uptake: Mapping[str, float]) -> Network:
    """Read a file, or a model that cobra ships (`textbook`), and never download one.

    `follow` maps scenario names to ids, and `uptake` maps those names or other ids to top uptake rates in
    mmol/g/h. An id is that of an exchange reaction or of its metabolite.
    """
    model = _read_model(source)
    from cobra.util import create_stoichiometric_matrix, linear_reaction_coefficients

    objective = linear_reaction_coefficients(model)
    if len(objective) != 1 or model.objective_direction != "max" or min(objective.values()) < 0:
        raise InputError(f"{source}: expected an objective that maximises one reaction, the biomass reaction")
    (growth,) = objective
    exchanges = {reaction.id: reaction for reaction in model.boundary if reaction is not growth}
    followed = {name: _find_exchange(exchanges, key, source) for name, key in follow.items()}
    if len(set(followed.values())) < len(followed):
        raise InputError(f"{source}: one exchange is followed under two names")
    medium = {followed.get(k) or _find_exchange(exchanges, k, source): rate for k, rate in uptake.items()}
    if len(medium) < len(uptake):
        raise InputError(f"{source}: the uptake of one metabolite is given twice")

    # Pathways must be able to run at any fraction of their speed, so no flux can be forced.
    forced = [r for r in model.reactions if r.lower_bound > 0 or r.upper_bound < 0]
    notes = [
        f"Model {model.id or Path(source).name}: {len(model.reactions)} reactions; growth is {growth.id}."
    ]
    if forced:
        listed = ", ".join(f"{r.id} ({max(r.bounds, key=lambda b: -abs(b)):g})" for r in forced)
        notes.append(f"Forced fluxes, such as maintenance, are left out (lower limit 0): {listed}.")
    for reaction in forced:
        reaction.bounds = min(reaction.lower_bound, 0), max(reaction.upper_bound, 0)
    growth.lower_bound = 0
    for reaction, rate in medium.items():
        limit = -rate / _release(reaction)
        reaction.bounds = (
            (limit, reaction.upper_bound) if _release(reaction) > 0 else (reaction.lower_bound, limit)
        )
    if unlimited := [key for key, r in exchanges.items() if _top_uptake(r) and r not in followed.values()]:
        notes.append(f"In the medium but not followed, so they never run out: {', '.join(unlimited)}.")

    exchange = np.zeros((len(followed), len(model.reactions)))
    for row, reaction in zip(exchange, followed.values(), strict=True):
        row[model.reactions.index(reaction)] = _release(reaction)
    lower, upper = np.array([reaction.bounds for reaction in model.reactions], float).T
    stoichiometry = csr_array(create_stoichiometric_matrix(model, "lil"))
    if not np.isfinite(stoichiometry.data).all() or np.isnan([lower, upper]).any():
        raise InputError(f"{source}: a reaction has a coefficient or bound that is missing or not a number")
    top_uptake = np.array([_top_uptake(reaction) for reaction in followed.values()])
    return Network(
        stoichiometry,
        lower,
        upper,
        model.reactions.index(growth),
        list(followed),
        exchange,
        top_uptake,
        notes,
    )


def _read_model(source: str | Path) -> Any:
    try:
        from cobra.io.sbml import CobraSBMLError, read_sbml_model
    except ImportError:
        raise InputError(MISSING_EXTRA.format("cobra, which reads SBML,")) from None
    shipped = {
        f.name.removesuffix(".xml.gz"): f for f in files("cobra.data").iterdir() if ".xml.gz" in f.name
    }
    path = Path(source) if Path(source).is_file() else shipped.get(str(source))
    if path is None:
        raise InputError(
            f"{source}: no such file, nor a model that cobra ships ({', '.join(sorted(shipped))})"
        )
    text = _read_xml(path, source)
    try:
        model = read_sbml_model(text)
    except CobraSBMLError as error:
        raise InputError(f"{source}: not a usable SBML model: {error.__cause__ or error}") from None
    if not 0 < len(model.reactions) <= MAX_REACTIONS:
        raise InputError(f"{source}: has {len(model.reactions)} reactions; expected 1 to {MAX_REACTIONS}")
    return model


def _read_xml(path: Traversable, source: str | Path) -> str:
    """libSBML reads only UTF-8 and does not say where a file is broken; expat does both."""
    pieces: list[str] = []
    try:
        with path.open("rb") as file:
            zipped = file.read(2) == b"\x1f\x8b"
            file.seek(0)
            content = (gzip.GzipFile(fileobj=file) if zipped else file).read(MAX_BYTES + 1)
        if len(content) > MAX_BYTES:
            raise OSError(f"it is larger than the limit of {MAX_BYTES // 2**20} MB")
        # Editors that save as UTF-16 leave the declared encoding as it was.
        parser = expat.ParserCreate("UTF-16" if content[:2] in (BOM_UTF16_LE, BOM_UTF16_BE) else None)
        parser.XmlDeclHandler = lambda *_: None
        parser.DefaultHandler = pieces.append
        parser.Parse(content.lstrip(), True)
    except (OSError, EOFError, zlib.error, expat.ExpatError, LookupError, ValueError) as error:
        raise InputError(f"{source}: cannot be read as XML ({error}); expected an SBML model") from None
    text = "".join(pieces)
    if "<sbml" not in text:
        raise InputError(f"{source}: is XML but has no <sbml> element; expected an SBML model")
    return text


def _find_exchange(exchanges: Mapping[str, Any], key: str, source: str | Path) -> Any:
    """cobra drops the R_ and M_ that ids have in the file, so both spellings are accepted."""
    if reaction := exchanges.get(key) or exchanges.get(key.removeprefix("R_")):
        return reaction
    metabolite_ids = {name: next(iter(r.metabolites)).id for name, r in exchanges.items()}
    found = [name for name, other in metabolite_ids.items() if other in (key, key.removeprefix("M_"))]
    if len(found) == 1:
        return exchanges[found[0]]
    close = found or difflib.get_close_matches(key, exchanges, n=8, cutoff=0)
    raise InputError(
        f"{source}: {key!r} does not name one exchange reaction; the nearest are {', '.join(close)}"
    )


def _release(reaction: Any) -> float:
    """Amount that leaves the cell per unit of flux: an exchange may be written `A ->` or `-> A`."""
    (coefficient,) = reaction.metabolites.values()
    return -coefficient


def _top_uptake(reaction: Any) -> float:
    return max(-_release(reaction) * bound for bound in reaction.bounds) + 0.0
