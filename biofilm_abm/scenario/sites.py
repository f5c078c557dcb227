"""Arrays over sites: regions, values that vary in space, obstacles and roughness."""

from collections.abc import Mapping

import numpy as np

from biofilm_abm.errors import InputError
from biofilm_abm.scenario.arrays import read_array
from biofilm_abm.scenario.files import is_picture
from biofilm_abm.scenario.geometry import Random, Region
from biofilm_abm.scenario.masks import Mask, read_mask
from biofilm_abm.scenario.schema import Scenario
from biofilm_abm.scenario.values import FileValues, Spatial, unknown
from biofilm_abm.space.shapes import box_shares, disc_shares, with_images

NO_BIOMASS, WALL = 1, 2
_WAVES = 512  # enough for their sum to be Gaussian and without direction
_WAVES_AT_ONCE = 32  # bounds the memory on a long, thin lattice
_BATCH, _MAX_DRAWS = 4096, 10_000_000

Points = Mapping[str, np.ndarray]  # coordinates in um by axis; the arrays broadcast together


def site_values(scenario: Scenario, spatial: Spatial) -> np.ndarray:
    """A new float array of `scenario.shape`, from one number, a table by region or a file."""
    if isinstance(spatial, FileValues):
        return file_values(scenario, spatial.file) * spatial.scale
    if not isinstance(spatial, dict):
        return np.full(scenario.shape, spatial, dtype=float)
    values = np.zeros(scenario.shape)
    nodes = {name: i for i, name in enumerate(scenario.network.nodes)} if scenario.network else {}
    for name, value in spatial.items():
        if name in scenario.regions and scenario.regions[name].partial:
            shares = region_shares(scenario, name)
            values = values * (1 - shares) + value * shares
        else:
            values[nodes[name] if name in nodes else region_mask(scenario, name)] = value
    return values


def file_values(scenario: Scenario, name: str, notes: list[str] | None = None) -> np.ndarray:
    """The read-only array in one of the scenario's files."""
    origin = scenario._origin
    if name not in origin.arrays:
        notes = [] if notes is None else notes
        origin.arrays[name] = read_array(name, origin.files[name], scenario.shape, notes)
    return origin.arrays[name]


def file_mask(scenario: Scenario, name: str, notes: list[str] | None = None) -> Mask:
    """The read-only centres and shares of a region that has a `mask`."""
    origin, region = scenario._origin, scenario.regions[name]
    if name not in origin.masks:
        notes = [] if notes is None else notes
        origin.masks[name] = read_mask(
            region, origin.files[str(region.mask)], scenario.shape, notes, partial=region.partial
        )
    return origin.masks[name]


def region_mask(scenario: Scenario, name: str) -> np.ndarray:
    """A new boolean array of `scenario.shape`: the sites whose centres lie in a region."""
    if name == "everywhere":
        return np.ones(scenario.shape, dtype=bool)
    region = scenario.regions.get(name)
    if region is None:
        if scenario.network and name in scenario.network.nodes:
            return scenario.coords()["node"] == name
        raise InputError(unknown("region", name, scenario.regions))
    if region.nodes is not None:
        return np.isin(scenario.coords()["node"], region.nodes) ^ region.invert
    if region.mask:
        return file_mask(scenario, name).inside.copy()
    if region.random:
        known = scenario._origin.scattered
        if name not in known:
            known[name] = _scatter(scenario, region.random)
        return known[name] ^ region.invert
    return np.ones(scenario.shape, dtype=bool) & _contains(region, scenario.lattice.centres())


def region_shares(scenario: Scenario, name: str) -> np.ndarray:
    """How much of each site belongs to a region: all or nothing, unless it is `partial`."""
    region = scenario.regions.get(name)
    shares = shape_shares(scenario, name) if region and region.partial else None
    return region_mask(scenario, name) * 1.0 if shares is None else shares


def shape_shares(scenario: Scenario, name: str) -> np.ndarray | None:
    """The share of each site's volume that a region's shape covers, read-only. None if it is only a set of sites."""
    region, known = scenario.regions[name], scenario._origin.shares
    if name in known:
        return known[name]
    if region.box:
        shares = box_shares(scenario.lattice, region.box.by_axis())
    elif region.disc:
        shares = disc_shares(scenario.lattice, [region.disc.center.by_axis()], region.disc.radius)
    elif (random := region.random) and random.radius:
        places = _draw(scenario, random, region_mask(scenario, random.within))[0]
        centres = [dict(zip(scenario.dims, place, strict=True)) for place in places.tolist()]
        shares = disc_shares(
            scenario.lattice, list(with_images(scenario.lattice, centres, random.radius)), random.radius
        )
    elif region.mask and is_picture(region.mask):
        return file_mask(scenario, name).share
    else:
        return None
    shares = 1 - shares if region.invert else shares
    if region.partial:
        known[name] = shares
    return shares


def file_regions(scenario: Scenario) -> list[str]:
    """The regions that come from a file, or lie at random within one that does."""

    def from_file(region: Region | None) -> bool:
        return bool(
            region
            and (region.mask or (region.random and from_file(scenario.regions.get(region.random.within))))
        )

    return [name for name, region in scenario.regions.items() if from_file(region)]


def blocked(scenario: Scenario) -> np.ndarray:
    """For each site, 0 if it is open, 1 if biomass cannot enter, 2 in a wall. A wall wins over agar."""
    codes = np.zeros(scenario.shape, dtype=np.int8)
    for blocks, code in (("biomass", NO_BIOMASS), ("everything", WALL)):
        for name, region in scenario.regions.items():
            if region.blocks == blocks:
                codes[region_mask(scenario, name)] = code
    return codes


def roughness(scenario: Scenario) -> np.ndarray:
    """The factor on spreading, exp(amplitude * noise), with <noise(0) noise(r)> = exp(-r^2 / 2 length^2).

    The noise is a sum of plane waves, so it is one function of position at every spacing.
    """
    rough, grid = scenario.biomass.roughness, scenario.grid
    if rough is None or grid is None:
        return np.ones(scenario.shape)
    rng, centres = np.random.default_rng(rough.seed), scenario.coords()
    noise = np.zeros((grid.shape.z or 1, grid.shape.y, grid.shape.x))
    for _ in range(_WAVES // _WAVES_AT_ONCE):
        phase = rng.uniform(0, 2 * np.pi, _WAVES_AT_ONCE)
        wavenumbers = dict(zip("xyz", rng.standard_normal((3, _WAVES_AT_ONCE)) / rough.length, strict=True))
        for axis in grid.periodic:
            longest = 2 * np.pi / scenario.lattice.length(axis)
            wavenumbers[axis] = np.round(wavenumbers[axis] / longest) * longest
        x, y, z = (np.outer(centres.get(axis, 0.0), wavenumbers[axis]) for axis in "xyz")
        # cos(a + b) splits by axis. einsum, unlike a matrix product, rounds alike on any number of threads.
        along_x = np.hstack([np.cos(x), -np.sin(x)])
        for plane, depth in zip(noise, z, strict=True):
            rest = y + depth + phase
            plane += np.einsum("yk,xk->yx", np.hstack([np.cos(rest), np.sin(rest)]), along_x)
    return np.exp(rough.amplitude * np.sqrt(2 / _WAVES) * noise.reshape(scenario.shape))


def _contains(region: Region, points: Points) -> np.ndarray:
    """Which points lie in a box or a disc."""
    if region.disc:
        squares = sum((points[axis] - at) ** 2 for axis, at in region.disc.center.by_axis().items())
        return np.asarray(squares <= region.disc.radius**2) ^ region.invert
    inside = np.asarray(True)
    for axis, (low, high) in region.box.by_axis().items() if region.box else ():
        inside = inside & (low <= points[axis]) & (points[axis] < high)
    return inside ^ region.invert


def _scatter(scenario: Scenario, random: Random) -> np.ndarray:
    """Seeded discs, or distinct single sites."""
    allowed = region_mask(scenario, random.within)
    if not random.radius and random.count > allowed.sum():
        raise InputError(f"cannot pick {random.count} sites from the {allowed.sum()} of {random.within!r}")
    mask = np.zeros(scenario.shape, dtype=bool)
    if scenario.grid is None:
        mask[np.random.default_rng(random.seed).permutation(np.flatnonzero(allowed))[: random.count]] = True
        return mask
    places, sites = _draw(scenario, random, allowed)
    mask.flat[sites] = True  # so that a disc smaller than a site is not lost
    if random.radius:
        from scipy.spatial import KDTree

        periods = [scenario.lattice.length(dim) * (dim in scenario.grid.periodic) for dim in scenario.dims]
        centres = np.stack(np.broadcast_arrays(*scenario.lattice.centres().values()), axis=-1)
        tree = KDTree(places, boxsize=periods)
        mask |= tree.query(centres, distance_upper_bound=2 * random.radius)[0] <= random.radius
    return mask


def _draw(scenario: Scenario, random: Random, allowed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first `count` of a seeded stream of points that fall in `within`, and the sites they are in.

    The stream is in micrometres, so the same points come up at every spacing.
    """
    rng, shape = np.random.default_rng(random.seed), np.array(scenario.shape)
    within = scenario.regions.get(random.within)
    free = allowed.flatten()
    places, sites, missing = [], [], random.count
    for _ in range(_MAX_DRAWS // _BATCH):
        fractions = rng.random((_BATCH, len(shape)))
        points = fractions * [scenario.lattice.length(dim) for dim in scenario.dims]
        site = np.ravel_multi_index(tuple((fractions * shape).astype(int).T), scenario.shape)
        if random.radius and within and (within.box or within.disc):
            inside = _contains(within, dict(zip(scenario.dims, points.T, strict=True)))
            kept = np.flatnonzero(np.broadcast_to(inside, _BATCH))
        else:
            kept = np.flatnonzero(free[site])
        if not random.radius:
            kept = kept[np.sort(np.unique(site[kept], return_index=True)[1])]
            free[site[kept]] = False
        places.append(points[kept[:missing]])
        sites.append(site[kept[:missing]])
        missing -= len(sites[-1])
        if not missing:
            return np.concatenate(places), np.concatenate(sites)
    raise InputError(f"{random.within!r} is too small a part of the lattice for {random.count} random places")
