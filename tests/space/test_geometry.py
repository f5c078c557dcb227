"""Positions, volumes and sides, on a lattice whose axes all differ."""

import numpy as np

from biofilm_abm.space.geometry import Lattice


def test_a_lattice_agrees_with_itself():
    lattice = Lattice({"x": 4, "y": 3, "z": 2}, dict.fromkeys("xyz", 5.0))
    assert (lattice.dims, lattice.shape) == (("z", "y", "x"), (2, 3, 4))
    assert lattice.volumes().sum() == 20 * 15 * 10
    np.testing.assert_array_equal(lattice.coords()["y"], lattice.edges("y")[:-1] + 2.5)
    assert lattice.place(lattice.index((3, 0, 1))) == "x = 17.5 um, y = 2.5 um, z = 7.5 um"
    y = np.broadcast_to(lattice.centres()["y"], lattice.shape).ravel()
    assert list(y[lattice.side_sites("top")]) == [12.5] * 8
