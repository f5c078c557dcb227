"""Seeded small scenarios that mix every feature, with extreme values."""

import numpy as np

LATER_KEYS = 1000  # seeds below this use only the keys of the first release
AXES = {"left": "x", "right": "x", "bottom": "y", "top": "y", "back": "z", "front": "z"}
SHAPES = [(1, 1), (1, 2), (9, 1), (1, 7), (3, 5), (7, 5), (4, 4), (37, 1), (2, 3, 3), (3, 3, 4)]


# Several blocks and levels of the multigrid, with a rest at each.
ODD_SHAPES = [(33, 17), (513, 1), (1, 515), (23, 47), (3, 171), (9, 7, 11), (17, 1, 31), (5, 13, 9)]


def odd_scenario(seed):
    tables = random_scenario(seed, ODD_SHAPES)
    tables["time"] = {"end": 0.2, "save_every": 0.1}
    tables["control"] |= [{}, {"range": 25}, {}][seed % 3]
    return tables


def random_scenario(seed, shapes=SHAPES):
    rng = np.random.default_rng(seed)

    def pick(*options):
        return options[rng.integers(len(options))]

    def chance(share):
        return rng.random() < share

    def spatial(*options):
        return pick(*options) if chance(0.4) else {"everywhere": pick(*options), "some": pick(*options)}

    names = ["a", "b", "c"][: pick(1, 2, 3, 3)]
    tables = {"time": {"end": 3, "save_every": 0.75}, "metabolites": {}, "species": {}}
    network = chance(0.2)
    if network:
        nodes = [f"n{i}" for i in range(pick(1, 2, 5))]
        edges = [
            {
                "from": i,
                "to": j,
                "exchange": {name: pick(0, 0.5, 1e6) for name in names},
                "flow": {names[0]: pick(0, 2, 100)},
            }
            for i in nodes
            for j in nodes
            if i != j and chance(0.4)
        ]
        tables["network"] = {"nodes": {name: {"volume": pick(1, 0.1, 30)} for name in nodes}, "edges": edges}
        tables["regions"] = {"some": {"nodes": nodes[::2]}}
    else:
        shape = dict(zip("xyz", pick(*shapes), strict=False))
        periodic = [axis for axis in shape if chance(0.25)]
        sites = int(np.prod(list(shape.values())))
        tables["grid"] = {"shape": shape, "spacing": 10, "periodic": periodic}
        tables["regions"] = {"some": {"random": {"count": (sites + 1) // 2, "seed": seed}}}
        if sites > 4 and chance(0.4):
            blocks = pick("biomass", "everything")
            tables["regions"]["closed"] = {"random": {"count": 2, "seed": seed + 1}, "blocks": blocks}
        tables["biomass"] = {"full_density": 1.0}
        pairs = zip("xyz", (("left", "right"), ("bottom", "top"), ("back", "front")), strict=True)
        sides = [side for axis, pair in pairs if axis in shape and axis not in periodic for side in pair]

    for name in names:
        metabolite = tables["metabolites"][name] = {"initial": spatial(0, 0.02, 1, 10)}
        if chance(0.4):
            metabolite["supply"] = {"rate": spatial(0, 3, 1000), "level": spatial(0, 0.01, 1)}
        if network:
            continue
        metabolite["diffusivity"] = spatial(0, 50, 1e4, 1e9)
        if chance(0.2):
            metabolite["filled"] = {"diffusivity": pick(30, 1e4)}
            if "supply" in metabolite:
                metabolite["filled"]["supply_rate"] = 0
        if sides and chance(0.5):
            kinds = {"fixed": pick(0, 0.5)}, {"flux": 3}, {"transfer": 40, "bulk": 0.2}
            metabolite["boundary"] = {pick(*sides): pick(*kinds)}

    def process():
        eaten = [name for name in names if chance(0.4)] or [pick(*names)]
        made = {name: pick(0.3, 1) for name in names if name not in eaten and chance(0.5)}
        return {
            "stoichiometry": {name: -pick(0.5, 2) for name in eaten} | made,
            "vmax": pick(0.3, 1.5),
            "half_saturation": {name: pick(1e-3, 0.05, 2) for name in eaten},
            "inhibition": {pick(*names): 0.5} if chance(0.2) else {},
        }

    def exponent():
        return pick(-1000, -100, -3, -1e-7, 0, 0.5, 1, 20, 1000)

    spreading = {"density": 1, "exponent": pick(1, 2, 5)} if not network and chance(0.5) else None
    for name in ["first", "second"][: pick(1, 1, 2)]:
        pathways = {f"k{k}": process() | {"biomass_yield": pick(0, 0.05, 0.4)} for k in range(pick(1, 2, 4))}
        species = tables["species"][name] = {"initial": spatial(0, 0, 5e-4, 0.1, 1.5), "pathways": pathways}
        if spreading and chance(0.8):
            species["spreading"] = spreading | {"diffusivity": pick(20, 500)}
        if chance(0.3):
            species |= {"p": exponent(), "sigma": pick(0.1, 3)}
        if chance(0.3):
            species["maintenance"] = {"upkeep": process()}
        if chance(0.3):
            species["death"] = {"rate": 0.4, "inhibition": {names[0]: 0.1}, "takes_room": bool(chance(0.5))}
            if chance(0.5):
                species["death"]["lysis"] = {"rate": 1, "releases": {names[-1]: 0.5}}
    tables["control"] = {
        "p": exponent(),
        "sigma": pick(0.05, 1, 20),
        "normalization": pick("per_site", "per_site", "paper"),
        "quorum": pick("community", "species"),
        "law": pick("max_entropy", "max_entropy", "max_entropy", "young_ramkrishna", "unregulated"),
        "weights": spatial(1, 3),
    }
    if seed < LATER_KEYS:
        return tables

    if chance(0.3):
        tables["control"]["normalization"] = "relative"
    if not network:
        grid = tables["grid"]
        tables["biomass"]["surface"] = pick("blended", "sharp")
        if chance(0.5):
            grid["spacing"] = {axis: pick(2, 10, 40) for axis in shape}
        if "z" not in shape and "x" not in periodic and chance(0.4):
            grid["axial"], sides = True, [side for side in sides if side != "left"]
            tables["control"]["normalization"] = pick("per_site", "relative")
            tables["regions"] = {
                "some": {"disc": {"center": {"x": 0, "y": 0}, "radius": 23}, "partial": True}
            }
            for metabolite in tables["metabolites"].values():
                metabolite.get("boundary", {}).pop("left", None)
        if sides and chance(0.4):
            steps = grid["spacing"] if isinstance(grid["spacing"], dict) else dict.fromkeys(shape, 10)
            beyond = [pick(*sides) for _ in range(1 if "z" in shape else 2)]
            grid["surroundings"] = {side: pick(1.2, 3.4) * steps[AXES[side]] for side in beyond}
        for species in tables["species"].values():
            if "spreading" in species and chance(0.5):
                species["spreading"]["wetting"] = pick(30, 1000)
    kinds, tables["processes"] = list(tables["species"]), {}
    for number in range(pick(0, 0, 1, 3)):
        factors = [pick(*names, *kinds) for _ in range(pick(0, 1, 1, 2))]
        made = pick(*names, f"{kinds[0]} (dead)", *kinds[1:] * ("spreading" in tables["species"][kinds[-1]]))
        sensed, slowed = pick(*names, *kinds), pick(*names)
        tables["processes"][f"p{number}"] = {
            "rate": spatial(0, 0.1, 0.3),
            "proportional_to": factors,
            "stoichiometry": {made: 0.5} | dict.fromkeys(factors[:1], -1),
            "half_saturation": {sensed: 0.3},
            "inhibition": {slowed: 2},
            "hill": {pick(sensed, slowed): pick(1, 2, 4.5)},
        }
    for species in tables["species"].values():
        if "death" in species and chance(0.5):
            species["death"] |= {"half_saturation": {names[-1]: 0.1}, "initial": spatial(0, 0.2)}
    if network and chance(0.7):
        for edge in edges:
            edge["flow"][kinds[0]] = pick(0, 0.5, 3)
    if not network and sides and chance(0.4):
        tables["tank"] = {"side": pick(*sides), "depth": pick(3, 1000), "dilution": pick(0, 2)}
        for name in names[: pick(1, 3)]:
            tables["metabolites"][name].get("boundary", {}).pop(tables["tank"]["side"], None)
            tables["metabolites"][name]["tank"] = {
                "initial": pick(0, 1),
                "feed": 0.5,
                "transfer": pick(None, 40),
            }
    if (
        not network
        and sides
        and any("spreading" in one for one in tables["species"].values())
        and chance(0.6)
    ):
        tables["biomass"]["detach"] = [pick(*sides)]
    if not network and chance(0.5):
        tables["control"]["occupancy_threshold"] = "full"
    for species in tables["species"].values():
        if chance(0.3):
            bounds = {name: {"vmax": pick(0.2, 1, 50), "half_saturation": pick(1e-3, 0.5)} for name in names}
            species |= {"kinetics": "minimum", "uptake": dict(list(bounds.items())[: pick(1, 3)])}
    return tables


def pressed_network(seed, stages=0):
    """One of those networks, through which biomass moves by pressure, and which grows through so many stages."""
    rng = np.random.default_rng(seed)
    tries = map(random_scenario, range(LATER_KEYS + 100 * seed, LATER_KEYS + 100 * seed + 100))
    tables = next(one for one in tries if len(one.get("network", {}).get("nodes", ())) > 1)
    nodes, names, kinds = tables["network"]["nodes"], list(tables["metabolites"]), list(tables["species"])

    def pick(*options):
        return options[rng.integers(len(options))]

    def smaller(i, j):
        return min(nodes[i]["volume"], nodes[j]["volume"])

    def edges(handed=()):
        pairs = [(i, j) for i in nodes for j in nodes if i != j]
        return [
            {"from": i, "to": j, "opening": pick(0.01, 1), "flow": {names[0]: pick(0, 2)}}
            | {"exchange": {name: pick(0, 0.5, 100) for name in names}}
            | ({"handover": {name: pick(0, 0.1, 1) * smaller(i, j) for name in handed}} if handed else {})
            for number, (i, j) in enumerate(pairs)
            if not number or rng.random() < 0.4
        ]

    law = {"density": 1, "exponent": pick(0, 2, 5)}
    for name, species in tables["species"].items():
        species["initial"] = {"everywhere": pick(0.1, 0.5), "some": 1.5}
        if name == kinds[0] or rng.random() < 0.5:
            species["spreading"] = law | {"diffusivity": pick(1, 20)}
    tables["network"]["edges"] = edges()
    for node in nodes.values():
        node["outlet"] = pick(0, 0, 0.5)
    biomass = len(kinds) * sum(node["volume"] for node in nodes.values())
    tables["stages"] = [{"biomass": biomass}] * bool(stages) + [
        {
            "at": number * 1.2,
            "biomass": biomass * (1 + 0.1 * number),
            "volume": {name: node["volume"] * pick(0.8, 1.2, 1.5) for name, node in nodes.items()},
            "outlet": {pick(*nodes): pick(0, 0.5)},
            "supply": {pick(*names): {"rate": {"some": pick(0.5, 3)}, "level": 1}},
            "edges": pick(None, edges([*names, *kinds]), edges([*names, *kinds])),
        }
        for number in range(1, stages + 1)
    ]
    return tables
