"""The sizes beyond which input is refused."""

from biofilm_abm.errors import InputError

MAX_TOML_BYTES = 16_000_000
MAX_TABLE_BYTES = 64_000_000
MAX_INPUT_BYTES = 512_000_000
MAX_NESTING = 16
MAX_NAME = 100
MAX_TITLE = 1_000
MAX_SITES = 50_000_000
# With spreading or stages: the solver takes so many by elimination, whatever their edges.
MAX_GROWING_NODES = 256
MAX_EDGES = 100_000
MAX_REGIONS = 1_000
MAX_RANDOM = 100_000
MAX_FIELDS = 200
MAX_PATHWAYS = 10_000
MAX_FRAMES = 1_000_000
MAX_CHANGES = 1_000_000
MAX_UPDATES = 10_000_000
MAX_DISK_BYTES = 10**13


def at_most(count: float, limit: int, what: str, key: str = "") -> None:
    """Refuse `count` of `what` if it is over the limit."""
    if count > limit:
        shown = f"{count:,.0f}" if count < 1e15 else "far too many"
        raise InputError(f"{key}{': ' if key else ''}{shown} {what}; the limit is {limit:,}")
