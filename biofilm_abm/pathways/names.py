"""Names for pathways that say what they do."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import SupportsFloat

MAX_STEM = 90  # with its number, a name stays within what a scenario allows


def pathway_names(stoichiometries: Sequence[Mapping[str, SupportsFloat]]) -> list[str]:
    """Names such as glucose_oxygen_to_acetate; those that would be equal are numbered in the order given."""
    stems = []
    for stoichiometry in stoichiometries:
        used = sorted(name for name, amount in stoichiometry.items() if float(amount) < 0)
        made = sorted(name for name, amount in stoichiometry.items() if float(amount) > 0)
        stems.append("_".join([*used, "to", *made] if made else used)[:MAX_STEM])
    names: list[str] = []
    counts = Counter(stems)
    numbers: Counter[str] = Counter()
    taken = set(stems)
    for stem in stems:
        name = stem
        while counts[stem] > 1 and name in taken:
            numbers[stem] += 1
            name = f"{stem}_{numbers[stem]}"
        taken.add(name)
        names.append(name)
    return names
