"""Run the benchmarks, print their table and draw their plots. Needs the `benchmark` extra.

python -m benchmarks [PART ...]
"""

import os
import platform
import sys
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

from matplotlib.figure import Figure

import biofilm_abm as ba
from benchmarks import movie, release, scaling, speed

IMAGES = Path(__file__).parents[1] / "docs" / "images"
Rows = Iterator[tuple[str, str]]


def peers() -> Rows:
    figure = Figure(figsize=(12, 3.6), layout="constrained")
    styles: dict[str, str] = {}
    for axes, name in zip(figure.subplots(1, 4), ("film", "dish", "colony", "two_node"), strict=True):
        curves = speed.work_precision(name)
        ours = speed.fastest(curves["biofilm-abm"])
        (default,) = (point for point in curves["biofilm-abm"] if point.tolerance == 5e-4)
        yield f"`{name}`, default tolerance", f"{default.seconds:.3g} s, error {default.error:.0e}"
        for solver, points in curves.items():
            best, guessed = speed.fastest(points), "extrapolated" in solver
            bound = "over " if best.error > speed.ALLOWED_ERROR else ""
            of_default, of_fastest = best.seconds / default.seconds, best.seconds / ours.seconds
            ratio = f": {bound}{of_default:.3g} times our default, {of_fastest:.3g} times our fastest"
            yield (
                f"`{name}`, {solver}",
                f"{best.seconds:.3g} s{'' if guessed else f', error {best.error:.0e}'}{ratio}",
            )
            label = None if solver in styles else solver
            colour = styles.setdefault(solver, f"C{len(styles)}")
            errors, times = [point.error for point in points], [point.seconds for point in points]
            axes.loglog(errors, times, "x" if guessed else "o-", color=colour, label=label)
        axes.axvline(speed.ALLOWED_ERROR, color="0.7", linestyle=":")
        axes.set(title=name, xlabel="error", ylabel="seconds")
    figure.legend(loc="outside lower center", ncols=6, frameon=False)
    figure.savefig(IMAGES / "work-precision.png", dpi=100)


def growth() -> Rows:
    figure = Figure(figsize=(8, 3.4), layout="constrained")
    left, right = figure.subplots(1, 2)
    for threads in (1, 2):
        times = scaling.sites(threads)
        yield (
            f"`film` at 16 times the sites, {threads} thread(s)",
            f"{times[262144] / times[16384]:.1f} times the time",
        )
        left.loglog(list(times), list(times.values()), "o-", label=f"film, {threads} thread(s)")
    for more, spacing in ((1, 4), (16, 1), (64, 0.5)):
        evaluations, iterations = scaling.effort(spacing)
        yield (
            f"`film` at {more} times the sites",
            f"{evaluations} evaluations, with {iterations:.1f} linear iterations each",
        )
    for name, count in (("dish", 3), ("colony", 2)):
        runs = scaling.halvings(name, count)
        for (_, (_, before)), (spacing, (_, seconds)) in pairwise(runs.items()):
            yield (
                f"`{name}` at {spacing:g} um",
                f"{seconds:.3g} s: {seconds / before:.1f} times that at twice the spacing",
            )
        left.loglog(*zip(*runs.values(), strict=True), "o-", label=name)
    left.loglog([4096, 262144], [times[4096], 64 * times[4096]], ":", color="0.5", label="linear")
    left.set(title="halving the spacing", xlabel="sites", ylabel="seconds")
    left.legend(frameon=False)
    costs = scaling.pathways()
    right.plot(list(costs), [cost[0] for cost in costs.values()], "o-")
    right.set(title="dish, 128 x 128", xlabel="pathways", ylabel="seconds", xlim=0, ylim=0)
    figure.savefig(IMAGES / "scaling.png", dpi=100)
    slower, larger = (many / few for many, few in zip(costs[51], costs[12], strict=True))
    yield "51 pathways against 12 (4.25 times)", f"{slower:.1f} times the time, {larger:.1f} times the memory"


def machine() -> Rows:
    yield "two threads against one, 512 x 512", f"{scaling.thread_gain():.2f} times faster"
    added, peak = scaling.memory_at_a_million_sites()
    yield "memory at 1024 x 1024", f"{added:.0f} bytes a site; {peak:.0f} with Python and its libraries"
    yield "`--help` loads, of Numba, Mesa and matplotlib", str(scaling.loaded_by_help())


def laws() -> Rows:
    for label, seconds, plain in scaling.costly_settings():
        yield label, f"{seconds:.2g} s: {seconds / plain:.1f} times the default"
    ratio, seconds = scaling.compiled_rule()
    yield "a compiled rule, all of `dish`", f"{ratio:.2f} times the default, and {seconds:.1f} s to compile"


def first_release() -> Rows:
    with release.installed() as old:
        for cores in (1, 2):
            theirs, ours = (old.compiling(which, cores) for which in (True, False))
            yield f"compiling on {cores} core(s)", f"{ours:.0f} s, against {theirs:.0f} s"
        for name, spacing in release.CASES.items():
            before, now = old.at_equal_error(name)
            yield (
                f"0.1.0's `{name}` at {spacing}",
                f"{now.seconds:.3g} s at tolerance {now.tolerance:g}, error {now.error:.1e}, against "
                f"{before.seconds:.3g} s, error {before.error:.1e}: {before.seconds / now.seconds:.1f} times faster",
            )


def movies() -> Rows:
    times = movie.measure(ba.simulate(ba.load_scenario("dish")))
    yield (
        "movie of `dish` against `savefig`",
        f"{times['save_movie']:.2f} s: {times['ratio']:.1f} times faster",
    )


def large() -> Rows:
    sites, added, peak, seconds = scaling.large_colony()
    yield (
        f"`colony_3d` on {sites:,} sites",
        f"{seconds:.0f} s, and {added:.0f} bytes a site; {peak:.0f} with Python and its libraries",
    )


PARTS = {part.__name__: part for part in (peers, growth, machine, laws, first_release, movies, large)}

if __name__ == "__main__":
    if set(sys.argv[1:]) - set(PARTS):
        raise SystemExit(f"The parts are: {', '.join(PARTS)}")
    IMAGES.mkdir(exist_ok=True)
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}\n")
    print("| what | measured |\n|---|---|")
    for name in sys.argv[1:] or PARTS:
        for what, measured in PARTS[name]():
            print(f"| {what} | {measured} |", flush=True)
