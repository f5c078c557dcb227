"""The limits that depend on where a scenario is run, and for how long."""

import pytest
from scenario_tables import load

from biofilm_abm import InputError
from biofilm_abm.scenario.memory import usable_memory


@pytest.mark.parametrize(
    ("groups", "files"),
    [
        ("0::/job/step", {"job/memory.max": "900000000\n", "job/step/memory.max": "max\n"}),
        ("0::/", {"memory.max": "900000000\n"}),
        ("3:cpu:/\n2:memory:/docker/abc", {"memory/memory.limit_in_bytes": "900000000\n"}),
    ],
)
def test_a_containers_limit_bounds_the_memory(tmp_path, groups, files):
    assert usable_memory(tmp_path) > 900_000_000
    for name, text in {
        "proc/self/cgroup": groups,
        **{f"sys/fs/cgroup/{n}": t for n, t in files.items()},
    }.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert usable_memory(tmp_path) == 650_000_000


@pytest.mark.parametrize(("kind", "left"), [("RLIMIT_AS", 400_000_000), ("RLIMIT_DATA", 750_000_000)])
def test_ulimit_bounds_the_memory(tmp_path, monkeypatch, kind, left):
    resource = pytest.importorskip("resource")
    limits = {getattr(resource, kind): 10**9}
    monkeypatch.setattr(resource, "getrlimit", lambda which: (limits.get(which, resource.RLIM_INFINITY),) * 2)
    assert usable_memory(tmp_path) == left


def test_an_interval_counts_wherever_it_is_used():
    assert load({"control.interval": 1e-9}).control.interval == 1e-9
    with pytest.raises(InputError, match=r"control\.interval: 2,000,000,000 updates"):
        load({"control.interval": 1e-9, "control.horizon": 1})
