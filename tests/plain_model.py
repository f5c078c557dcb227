"""The equations of docs/model.md in plain NumPy, solved by SciPy. Shares nothing with the engine but the scenario."""

from types import SimpleNamespace

import numpy as np
from scipy.integrate import solve_ivp
from scipy.special import softmax

from biofilm_abm.scenario.sites import blocked, roughness, site_values
from biofilm_abm.scenario.stages import Stage

SIDES = {
    "left": (-1, 0),
    "right": (-1, -1),
    "bottom": (-2, 0),
    "top": (-2, -1),
    "back": (-3, 0),
    "front": (-3, -1),
}


def log_mean(log_z, weights, p):
    """ln M_p. Weights may be a matrix with a row for each listener."""
    weights = weights / weights.sum(axis=-1, keepdims=True)
    if abs(p) < 1e-9:
        return (weights * log_z).sum(axis=-1)
    with np.errstate(divide="ignore"):
        return np.logaddexp.reduce(p * log_z + np.log(weights), axis=-1) / p


def harmonic(a, b):
    return 2 * a * b / np.where(a + b > 0, a + b, 1)


class PlainModel:
    def __init__(self, scenario, hearing=None):
        self.s, self.hearing = scenario, hearing
        dead = [f"{name} (dead)" for name, one in scenario.species.items() if one.death]
        self.names = [*scenario.metabolites, *scenario.species, *dead]
        self.in_tank = [name for name, one in scenario.metabolites.items() if one.tank]
        self.known, self.threshold = {}, scenario.control.occupancy_threshold
        if self.threshold == "full":
            halves = [one.spreading.density / 2 for one in scenario.species.values() if one.spreading]
            self.threshold = scenario.biomass.full_density or halves[0]
        if scenario.network:
            self.shapes = [(1.0, self.shape_of(Stage()))]  # each with its weight
            self.volume = self.shapes[0][1].volume
            self.nearest, self.inner = np.arange(len(self.volume)), np.ones(len(self.volume), bool)
        else:
            self.lay_out()
        self.count, codes = len(self.volume), blocked(scenario).ravel()[self.nearest]
        self.wet, self.habitable = codes != 2, (codes == 0) & self.inner
        self.rough = roughness(scenario).ravel()[self.nearest]

    def shape_of(self, stage):
        network = self.s.network
        return SimpleNamespace(
            volume=np.array([stage.volume.get(name, one.volume) for name, one in network.nodes.items()]),
            outlet=np.array([stage.outlet.get(name, one.outlet) for name, one in network.nodes.items()]),
            edges=[
                (list(network.nodes).index(one.source), list(network.nodes).index(one.target), one)
                for one in (network.edges if stage.edges is None else stage.edges)
            ],
            supply={name: stage.supply.get(name, one.supply) for name, one in self.s.metabolites.items()},
        )

    def lay_out(self):
        """Volumes and faces, from the edges of the cells alone."""
        s, dims = self.s, self.s.dims
        edges = [s.lattice.cells.edges(dim) for dim in dims]
        low, high = (
            np.meshgrid(*(one[cut] for one in edges), indexing="ij") for cut in (slice(-1), slice(1, None))
        )
        self.low, self.high = np.reshape(low, (len(dims), -1)), np.reshape(high, (len(dims), -1))
        self.width, self.index = self.high - self.low, np.arange(low[0].size).reshape(low[0].shape)
        self.volume = self.width.prod(axis=0) * (
            np.pi * (self.low[-1] + self.high[-1]) if s.grid.axial else 1
        )
        steps = np.array([[getattr(s.grid.size, dim) / n] for dim, n in zip(dims, s.shape, strict=True)])
        place = np.floor((self.low + self.high) / 2 / steps).astype(int)
        self.nearest = np.ravel_multi_index(place, s.shape, mode="clip")
        self.inner = ((place >= 0) & (place < np.array(s.shape)[:, None])).all(axis=0)
        pairs = []
        for axis, name in enumerate(dims):
            here, there = self.index, np.roll(self.index, -1, axis)
            if name not in s.grid.periodic:
                here, there = np.delete(here, -1, axis), np.delete(there, -1, axis)
            pairs.append([here.ravel(), there.ravel(), np.full(here.size, axis)])
        self.a, self.b, self.axis = np.concatenate(pairs, axis=1)
        self.face = self.area(self.axis, self.a, self.high)
        self.gaps = self.width[self.axis, self.a] / 2, self.width[self.axis, self.b] / 2

    def area(self, axis, cell, edge):
        flat = self.volume[cell] / self.width[axis, cell]
        radial = self.s.grid.axial & (np.asarray(axis) % 2 == 1)
        return np.where(radial, 2 * np.pi * edge[-1, cell] * self.width[0, cell], flat)

    def conductance(self, d):
        a, b = d[self.a] * self.gaps[1], d[self.b] * self.gaps[0]
        return self.face * d[self.a] * d[self.b] / np.where(a + b > 0, a + b, 1)

    def values(self, spatial):
        if id(spatial) not in self.known:
            self.known[id(spatial)] = spatial, site_values(self.s, spatial or 0.0).ravel()[self.nearest]
        return self.known[id(spatial)][1]

    def initial(self):
        y = np.zeros((len(self.names), self.count))
        for row, one in enumerate(self.s.metabolites.values()):
            y[row] = self.values(one.initial) * self.wet
        for row, one in enumerate(self.s.species.values(), len(self.s.metabolites)):
            y[row] = self.values(one.initial) * self.habitable
        for name, one in self.s.species.items():
            if one.death:
                y[self.names.index(f"{name} (dead)")] = self.values(one.death.initial) * self.habitable
        return y

    def rate(self, process, y, vmax=None, species=None):
        rate, hill = np.full(self.count, process.vmax if vmax is None else vmax), getattr(process, "hill", {})
        bounds = species.uptake if species and species.kinetics == "minimum" else {}
        bounds = {name: bound for name, bound in bounds.items() if process.stoichiometry.get(name, 0) < 0}
        for name, bound in bounds.items():
            allowed = bound.vmax * y[name] / (bound.half_saturation + np.abs(y[name]))
            rate = np.minimum(rate, allowed / abs(process.stoichiometry[name]))
        for name, constant in getattr(process, "half_saturation", {}).items():
            if name not in bounds:
                n = hill.get(name, 1)
                rate = rate * np.sign(y[name]) * np.abs(y[name]) ** n / (constant**n + np.abs(y[name]) ** n)
        for name, constant in process.inhibition.items():
            n = hill.get(name, 1)
            rate = rate * constant**n / (constant**n + np.abs(y[name]) ** n)
        return rate

    def can_live(self, name):
        """SciPy leaves rounding errors on the other sites, which a very negative p would take for the poorest."""
        species = self.s.species[name]
        arrives = any(name in one.stoichiometry for one in self.s.processes.values())
        arrives |= bool(self.s.network) and any(name in edge.flow for edge in self.s.network.edges)
        return self.habitable & (
            bool(species.spreading or self.s.changes or self.s.stages or arrives)
            | (self.values(species.initial) > 0)
        )

    def gain(self, name, y):
        """g and z of a species."""
        control, species = self.s.control, self.s.species[name]
        p = control.p if species.p is None else species.p
        x = sum(
            np.maximum(y[one], 0) * self.can_live(one)
            for one in (self.s.species if control.quorum == "community" else [name])
        )
        z, w = np.maximum(x, self.threshold), self.values(control.weights)
        room = self.volume * np.minimum(x / self.threshold, 1)
        if not (room * w).any():
            return np.zeros(self.count), z
        log_signal = log_mean(np.log(z), room * w * (1 if self.hearing is None else self.hearing), p)
        scale = self.volume if control.normalization == "paper" else room.sum()
        if control.normalization == "relative":
            scale = scale / np.exp(log_signal)
        return np.exp(np.minimum(p * np.log(z) + (1 - p) * log_signal, 300)) * w * scale / (room * w).sum(), z

    def allocation(self, name, y, law=None):
        species, law = self.s.species[name], law or self.s.control.law
        growth = np.array(
            [
                k.biomass_yield * np.maximum(self.rate(k, y, species=species), 0)
                for k in species.pathways.values()
            ]
        )
        if law == "max_entropy":
            return softmax(self.gain(name, y)[0] * growth / (species.sigma or self.s.control.sigma), axis=0)
        if law == "unregulated":
            return np.full(growth.shape, 1 / len(growth))
        assert law == "young_ramkrishna"
        growth += 1e-6 * max(k.biomass_yield * k.vmax for k in species.pathways.values()) + 1e-150
        return growth / growth.sum(axis=0)

    def cross(self, flow):
        """The gain of each site from flows that go from b to a."""
        return (np.bincount(self.a, flow, self.count) - np.bincount(self.b, flow, self.count)) / self.volume

    def rates(self, state, law=None):
        """`state` is (field, site), flat, followed by what the tank holds."""
        size = len(self.names) * self.count
        s, y = self.s, dict(zip(self.names, state[:size].reshape(-1, self.count), strict=True))
        self.tank, self.tank_rates = dict(zip(self.in_tank, state[size:], strict=True)), []
        dy = {name: np.zeros(self.count) for name in self.names}
        movers = {}
        for name, species in s.species.items():
            x = np.maximum(y[name], 0)
            movers[name] = (
                (species.spreading.diffusivity, species.spreading.wetting) if species.spreading else (0, 0)
            )
            shares = self.allocation(name, y, law) if species.pathways else []
            fluxes = [(k, u, k.biomass_yield) for k, u in zip(species.pathways.values(), shares, strict=True)]
            for process, share, biomass_yield in fluxes + [
                (one, 1, 0) for one in species.maintenance.values()
            ]:
                flux = x * share * self.rate(process, y, species=species)
                dy[name] += biomass_yield * flux
                for metabolite, amount in process.stoichiometry.items():
                    dy[metabolite] += amount * flux
            if death := species.death:
                dead, dying = f"{name} (dead)", x * self.rate(death, y, death.rate)
                lysing = y[dead] * (death.lysis.rate if death.lysis else 0)
                dy[name] -= dying
                dy[dead] += dying - lysing
                for metabolite, amount in death.lysis.releases.items() if death.lysis else ():
                    dy[metabolite] += amount * lysing
                if death.takes_room:
                    movers[dead] = movers[name]

        for process in s.processes.values():
            flux = self.rate(process, y, self.values(process.rate)) * np.prod(
                [y[name] for name in process.proportional_to], axis=0
            )
            flux *= self.wet if process.stoichiometry.keys() <= s.metabolites.keys() else self.habitable
            for name, amount in process.stoichiometry.items():
                dy[name] += amount * flux
        for name in self.names[len(s.metabolites) :] if s.network else ():
            dy[name] += self.edges(name.removesuffix(" (dead)"), y[name])

        total = sum((np.maximum(y[name], 0) for name in movers), np.zeros(self.count))
        self.total, law_of_spreading = (
            total,
            next((one.spreading for one in s.species.values() if one.spreading), None),
        )
        if law_of_spreading and s.network:
            for name, speeds in movers.items():
                share = np.maximum(y[name], 0) / np.maximum(total, 1e-300)
                dy[name] += speeds[0] * self.openings(law_of_spreading, total, share)
        elif law_of_spreading:
            density, power = law_of_spreading.density, law_of_spreading.exponent + 1
            pressure, mobility = density / power * (total / density) ** power, self.habitable * self.rough
            layer = density / self.width[-2]  # the density of a site that holds 1 um
            u, below = np.minimum(total / layer, 1), np.roll(self.index, 1, -2).ravel()
            lies = self.habitable & (~self.habitable[below] | (self.low[-2] == self.low[-2].min()))
            along_agar = lies[self.a] & lies[self.b] & (self.axis != len(s.dims) - 2)
            for kind, (drive, faces) in enumerate([(pressure, 1), (layer * u**2 * (3 - 2 * u), along_agar)]):
                flow = faces * self.conductance(mobility) * (drive[self.b] - drive[self.a])
                upwind = np.where(flow > 0, self.b, self.a)
                for name, speeds in movers.items():
                    share = np.maximum(y[name], 0) / np.maximum(total, 1e-300)
                    dy[name] += speeds[kind] * self.cross(flow * share[upwind])
            for side in s.biomass.detach:
                axis, end = SIDES[side]
                at = self.index.ravel()[self.inner].reshape(s.shape).take(end, axis).ravel()
                opening = self.area(axis, at, self.high if end else self.low) / (self.width[axis, at] / 2)
                out = mobility[at] * opening / self.volume[at] * np.maximum(pressure[at] - density / power, 0)
                for name, speeds in movers.items():
                    dy[name][at] -= (
                        speeds[0] * out * np.maximum(y[name][at], 0) / np.maximum(total[at], 1e-300)
                    )

        self.fill = np.minimum(total / (s.full_density or np.inf), 1)
        fullness = 1 - (1 - np.minimum(self.fill * (2 if s.biomass.surface == "sharp" else 1), 1)) ** 2
        for name, metabolite in s.metabolites.items():
            if metabolite.supply and not s.network:
                rate = self.values(metabolite.supply.rate) * self.wet
                if metabolite.filled and metabolite.filled.supply_rate is not None:
                    rate = rate + (metabolite.filled.supply_rate - rate) * fullness
                dy[name] += rate * (self.values(metabolite.supply.level) - y[name])
            dy[name] += self.edges(name, y[name]) if s.network else self.diffusion(name, y[name], fullness)
        return np.concatenate([*dy.values(), self.tank_rates])

    def edges(self, name, m):
        """And a network's supplies."""
        change = np.zeros(self.count)
        for weight, shape in self.shapes:
            for i, j, edge in shape.edges:
                rate = edge.exchange.get(name, 0) * (m[i] - m[j]) + edge.flow.get(name, 0) * m[i]
                change[[i, j]] += weight * shape.volume[i] * rate * np.array([-1, 1])
            if supply := shape.supply.get(name):
                change += weight * shape.volume * self.values(supply.rate) * (self.values(supply.level) - m)
        return change / self.volume

    def openings(self, law, total, share):
        change, power = np.zeros(self.count), law.exponent + 1
        pressure = law.density / power * (total / law.density) ** power
        for weight, shape in self.shapes:
            for i, j, edge in shape.edges:
                flow = edge.opening * (pressure[i] - pressure[j])
                change[[i, j]] += weight * flow * share[i if flow > 0 else j] * np.array([-1, 1])
            change -= weight * shape.outlet * np.maximum(pressure - law.density / power, 0) * share
        return change / self.volume

    def diffusion(self, name, m, fullness):
        h, metabolite, tank = self.s.spacing, self.s.metabolites[name], self.s.tank
        d = (self.values(metabolite.diffusivity) + self.values(metabolite.exchange_rate) * h**2) * self.wet
        if metabolite.filled and metabolite.filled.diffusivity is not None:
            d = d + (metabolite.filled.diffusivity - d) * fullness
            if self.s.biomass.surface == "sharp" and metabolite.filled.supply_rate is not None:
                aired = self.values(metabolite.supply.rate) * self.wet > 0
                d = np.where(aired, metabolite.filled.diffusivity / np.maximum(self.fill, 0.04), d)
        change = self.cross(self.conductance(d) * (m[self.b] - m[self.a]))
        for side, given in metabolite.boundary.items():
            axis, end = SIDES[side]
            at = self.index.take(end, axis).ravel()
            per_volume = self.area(axis, at, self.high if end else self.low) / self.volume[at]
            inside = d[at] / (self.width[axis, at] / 2)
            if given.fixed is not None:
                change[at] += inside * (given.fixed - m[at]) * per_volume
            elif given.flux is not None:
                change[at] += self.wet[at] * given.flux * per_volume
            else:
                change[at] += harmonic(inside, given.transfer) / 2 * (given.bulk - m[at]) * per_volume
        if inside := metabolite.tank:
            (axis, end), level = SIDES[tank.side], self.tank[name]
            at = self.index.take(end, axis).ravel()
            area, half = (
                self.area(axis, at, self.high if end else self.low),
                d[at] / (self.width[axis, at] / 2),
            )
            flux = (half if inside.transfer is None else harmonic(half, inside.transfer) / 2) * (
                level - m[at]
            )
            change[at] += flux * area / self.volume[at]
            self.tank_rates.append(
                tank.dilution * (inside.feed - level) - np.average(flux, weights=area) / tank.depth
            )
        return change

    def solve(self, rtol=1e-8, atol=1e-11):
        """(time, field, site) at the saved times."""
        times, start = self.s.frame_times(), self.initial()
        in_tank = [self.s.metabolites[name].tank.initial for name in self.in_tank]
        result = solve_ivp(
            lambda _, y: self.rates(y),
            times[[0, -1]],
            np.append(start, in_tank),
            "LSODA",
            times,
            rtol=rtol,
            atol=atol,
        )
        assert result.success, result.message
        return result.y[: start.size].T.reshape(len(times), *start.shape)[..., self.inner]

    def solve_stages(self, rtol=1e-8, atol=1e-11):
        """Of a network that grows: the amounts (time, field, node), with its place s as one more unknown."""
        stages, times = self.s.stages, self.s.frame_times()
        shapes, at = list(map(self.shape_of, stages)), [one.at for one in stages]
        power = 1 + next(one.spreading.exponent for one in self.s.species.values() if one.spreading)

        def rates(_, state, k, moving):
            s, amounts = state[-1], state[:-1].reshape(-1, self.count)
            span = at[k] - at[k - 1]
            self.shapes = [((at[k] - s) / span, shapes[k - 1]), ((s - at[k - 1]) / span, shapes[k])]
            self.volume = sum(weight * shape.volume for weight, shape in self.shapes)
            y = amounts / self.volume
            change = self.rates(y.ravel()).reshape(y.shape) * self.volume
            listed = np.exp(np.interp(s, at, np.log([one.biomass for one in stages])))
            pace = (self.total @ self.volume / listed) ** power * moving
            for i, j, edge in shapes[k].edges if stages[k].edges else ():
                for row, name in enumerate(self.names):
                    passed = edge.handover.get(name, edge.handover.get(name.removesuffix(" (dead)"), 0))
                    change[row, [i, j]] += pace * passed / span * y[row, i] * np.array([-1, 1])
            return np.append(change, pace)

        def arrives(_, state, k, moving):
            return state[-1] - at[k] if moving else -1

        arrives.terminal, now, state, found = True, 0, np.append(self.initial() * self.volume, 0), []
        for leg in [*((k, True) for k in range(1, len(at))), (len(at) - 1, False)]:
            if len(found) < len(times):
                span, wanted = (now, times[-1]), times[len(found) :]
                result = solve_ivp(
                    rates, span, state, "BDF", wanted, events=arrives, args=leg, rtol=rtol, atol=atol
                )
                assert result.success, result.message
                found += list(np.transpose(result.y))
                if result.status:
                    now, state = result.t_events[0][0], result.y_events[0][0]
        return np.array(found)[:, :-1].reshape(len(times), -1, self.count)
