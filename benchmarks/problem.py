"""A one-species 2D scenario as a plain system of ODEs, for the peers. It uses nothing of the engine."""

import numba
import numpy as np
from scipy import sparse

from biofilm_abm.scenario.schema import Scenario
from biofilm_abm.scenario.sites import blocked, site_values

SIDES = {"left": np.s_[:, 0], "right": np.s_[:, -1], "bottom": np.s_[0], "top": np.s_[-1]}


@numba.njit(fastmath=True, cache=True)
def _nash_signal(x: np.ndarray, threshold: float) -> float:
    total = filled = 0.0
    for value in x:
        if value > 0:
            share = min(value / threshold, 1.0)
            total += share * np.log(max(value, threshold))
            filled += share
    return np.exp(total / filled)


@numba.njit(fastmath=True, cache=True)
def _reactions(y: np.ndarray, steepness: float, kinetics: tuple, out: np.ndarray) -> None:
    stoichiometry, vmax, constants = kinetics
    pathways, fields = stoichiometry.shape
    flux = np.empty(pathways)
    for i in range(y.shape[1]):
        for f in range(fields):
            out[f, i] = 0.0
        if y[-1, i] <= 0:
            continue
        total = 0.0
        for k in range(pathways):
            rate = vmax[k]
            for f in range(fields - 1):
                if constants[k, f] > 0:
                    rate *= y[f, i] / (constants[k, f] + abs(y[f, i]))
            weight = np.exp(steepness * stoichiometry[k, -1] * rate)
            flux[k] = rate * weight
            total += weight
        for k in range(pathways):
            for f in range(fields):
                out[f, i] += y[-1, i] / total * flux[k] * stoichiometry[k, f]


@numba.njit(fastmath=True, cache=True)
def _add_laplacian(v: np.ndarray, east: np.ndarray, north: np.ndarray, out: np.ndarray) -> None:
    ny, nx = v.shape
    for j in range(ny):
        above, below = (j + 1) % ny, j - 1
        for i in range(nx):
            out[j, i] += north[j, i] * (v[above, i] - v[j, i]) + north[below, i] * (v[below, i] - v[j, i])
        for i in range(1, nx - 1):
            out[j, i] += east[j, i] * (v[j, i + 1] - v[j, i]) + east[j, i - 1] * (v[j, i - 1] - v[j, i])
        for i in (0, nx - 1):
            out[j, i] += east[j, i] * (v[j, (i + 1) % nx] - v[j, i]) + east[j, i - 1] * (
                v[j, i - 1] - v[j, i]
            )


@numba.njit(fastmath=True, cache=True)
def _conduct(x: np.ndarray, medium: tuple, transport: tuple) -> None:
    """Work out the faces, sinks and sources of each field, given the biomass."""
    full_density, empty, filled, level, sides, held, around = medium
    east, north, sink, source = transport
    (ny, nx), rate = x.shape, np.empty(x.shape)
    for f in range(len(east)):
        for j in range(ny):
            for i in range(nx):
                s = min(max(x[j, i], 0.0) / full_density, 1.0) if full_density else 0.0
                fullness = s * (2 - s)
                rate[j, i] = empty[0, f, j, i] + fullness * (filled[0, f, j, i] - empty[0, f, j, i])
                supply = empty[1, f, j, i] + fullness * (filled[1, f, j, i] - empty[1, f, j, i])
                sink[f, j, i] = supply + rate[j, i] * sides[f, j, i]
                source[f, j, i] = supply * level[f, j, i] + rate[j, i] * held[f, j, i]
        for j in range(ny):
            above = (j + 1) % ny
            for i in range(nx):
                here, right, up = rate[j, i], rate[j, i + 1 if i + 1 < nx else 0], rate[above, i]
                east[f, j, i] = 2 * here * right / (here + right + 1e-300)
                north[f, j, i] = 2 * here * up / (here + up + 1e-300)
        east[f, :, -1] *= around[0]
        north[f, -1] *= around[1]


@numba.njit(fastmath=True, cache=True)
def rates(y: np.ndarray, data: tuple, out: np.ndarray) -> None:
    """dy/dt for y (field, y, x), under the Nash regime and with the transport as it stands."""
    kinetics, sigma, threshold, transport, (diffusivity, density, exponent) = data
    (east, north, sink, source), flat = transport, y.reshape(len(y), -1)
    _reactions(flat, _nash_signal(flat[-1], threshold) / sigma, kinetics, out.reshape(flat.shape))
    for f in range(len(y) - 1):
        out[f] += source[f] - sink[f] * y[f]
        _add_laplacian(y[f], east[f], north[f], out[f])
    if diffusivity > 0:
        pressure = diffusivity * density / (exponent + 1) * (np.maximum(y[-1], 0) / density) ** (exponent + 1)
        _add_laplacian(pressure, east[-1], north[-1], out[-1])


def _medium(scenario: Scenario) -> tuple:
    """For `_conduct`. Its `empty` and `filled` hold the rate of exchange between sites, and that of the supply."""
    assert scenario.grid and scenario.biomass.surface != "sharp"
    shape = len(scenario.metabolites) + 1, *scenario.shape
    (empty, filled), (level, sides, held) = np.zeros((2, 2, *shape)), np.zeros((3, *shape))
    empty[0, -1] = filled[0, -1] = (blocked(scenario) == 0) / scenario.spacing**2
    for f, one in enumerate(scenario.metabolites.values()):
        empty[0, f] = site_values(scenario, one.diffusivity) / scenario.spacing**2
        if one.supply:
            empty[1, f], level[f] = (
                site_values(scenario, one.supply.rate),
                site_values(scenario, one.supply.level),
            )
        filled[:, f] = empty[:, f]
        if one.filled and one.filled.diffusivity is not None:
            filled[0, f] = one.filled.diffusivity / scenario.spacing**2
        if one.filled and one.filled.supply_rate is not None:
            filled[1, f] = one.filled.supply_rate
        for side, given in one.boundary.items():
            sides[f][SIDES[side]] += 2
            held[f][SIDES[side]] += 2 * given.fixed
    full_density = 0.0 if np.array_equal(empty, filled) else scenario.full_density
    return (
        full_density,
        empty,
        filled,
        level,
        sides,
        held,
        tuple(dim in scenario.grid.periodic for dim in "xy"),
    )


class Problem:
    def __init__(self, scenario: Scenario) -> None:
        (species,) = scenario.species.values()
        assert scenario.grid and scenario.control.p == 0 and scenario.control.normalization == "per_site"
        metabolites, pathways = scenario.metabolites, species.pathways.values()
        self.times = scenario.frame_times()
        self.initial = np.array(
            [site_values(scenario, one.initial) for one in (*metabolites.values(), species)]
        )
        self.medium, self.transport = _medium(scenario), tuple(np.zeros((4, *self.initial.shape)))
        _conduct(self.initial[-1], self.medium, self.transport)
        self.kinetics = (
            np.array(
                [[*(k.stoichiometry.get(m, 0.0) for m in metabolites), k.biomass_yield] for k in pathways]
            ),
            np.array([k.vmax for k in pathways]),
            np.array([[k.half_saturation.get(m, 0.0) for m in metabolites] for k in pathways]),
        )
        law = species.spreading
        self.spreading = (law.diffusivity, law.density, int(law.exponent)) if law else (0.0, 1.0, 1)
        self.control = scenario.control.sigma, scenario.occupancy_threshold
        self.data = (self.kinetics, *self.control, self.transport, self.spreading)
        # What an absolute tolerance should be measured against: the smallest K, and the inoculum.
        smallest = np.where(self.kinetics[2] > 0, self.kinetics[2], np.inf).min(axis=0)
        self.scale = np.repeat([*smallest, 0.1 * self.initial[-1].max()], self.initial[0].size)
        self.laplacians = list(map(_laplacian_matrix, *self.transport[:2]))

    def rates(self, y: np.ndarray, out: np.ndarray) -> np.ndarray:
        if self.medium[0]:
            _conduct(y.reshape(self.initial.shape)[-1], self.medium, self.transport)
        rates(y.reshape(self.initial.shape), self.data, out.reshape(self.initial.shape))
        return out

    def jacobian_blocks(self, y: np.ndarray) -> list[list[sparse.sparray]]:
        """[field][by field]. The signal's dense row is left out, and so is what biomass does to transport."""
        if self.medium[0]:
            _conduct(y.reshape(self.initial.shape)[-1], self.medium, self.transport)
            self.laplacians = list(map(_laplacian_matrix, *self.transport[:2]))
        y = y.reshape(len(self.initial), -1)
        steepness = _nash_signal(y[-1], self.control[1]) / self.control[0]
        base, local = np.empty_like(y), np.empty((len(y), *y.shape))
        _reactions(y, steepness, self.kinetics, base)
        for by, step in enumerate(1e-7 * (np.abs(y) + self.scale.reshape(y.shape))):
            nudged = y.copy()
            nudged[by] += step
            _reactions(nudged, steepness, self.kinetics, local[by])
            local[by] = (local[by] - base) / step
        blocks = [[sparse.diags_array(local[by, f]) for by in range(len(y))] for f in range(len(y))]
        for f in range(len(y) - 1):
            blocks[f][f] += self.laplacians[f] - sparse.diags_array(self.transport[2][f].ravel())
        diffusivity, density, exponent = self.spreading
        if diffusivity:
            slope = diffusivity * (np.maximum(y[-1], 0) / density) ** exponent
            blocks[-1][-1] += self.laplacians[-1] @ sparse.diags_array(slope)
        return blocks


def _laplacian_matrix(east: np.ndarray, north: np.ndarray) -> sparse.csr_array:
    index = np.arange(east.size).reshape(east.shape)
    others = np.concatenate([np.roll(index, -1, 1).ravel(), np.roll(index, -1, 0).ravel()])
    faces = sparse.csr_array(
        (np.concatenate([east.ravel(), north.ravel()]), (np.tile(index.ravel(), 2), others))
    )
    faces = faces + faces.T
    return faces - sparse.diags_array(faces.sum(axis=1))
