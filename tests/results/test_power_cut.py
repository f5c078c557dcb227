"""After a power cut the disk holds only what was forced to it. A model of such a disk is cut at many moments."""

import os
import stat
import sys
from pathlib import Path

import pytest
from stored_runs import assert_finished, small

import biofilm_abm as ba
from biofilm_abm.results import recorder, store

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="finds files through /proc")


class Disk:
    """Contents and names, by inode, as of their last fsync."""

    def __init__(self):
        self.contents, self.names, self._open = {}, {}, []

    def fsync(self, descriptor):
        path, status = Path(f"/proc/self/fd/{descriptor}"), os.fstat(descriptor)
        self._open.append(os.dup(descriptor))  # so that no other file gets this inode
        if stat.S_ISDIR(status.st_mode):
            self.names[status.st_ino] = self._listing(path)
        else:
            self.contents[status.st_ino] = path.read_bytes()

    def _listing(self, path):
        return {one.name: (one.inode(), one.is_dir()) for one in os.scandir(path)}

    def after_a_cut(self, path, inode, names_arrive):
        """{name: bytes or folder}. Either every new name has reached the disk by itself, or none has."""
        listing = self._listing(path) if names_arrive else self.names.get(inode, {})
        return {
            name: self.after_a_cut(path / name, own, names_arrive) if folder else self.contents.get(own, b"")
            for name, (own, folder) in listing.items()
        }

    def close(self):
        for descriptor in self._open:
            os.close(descriptor)


def write(tree, path):
    path.mkdir()
    for name, content in tree.items():
        write(content, path / name) if isinstance(content, dict) else (path / name).write_bytes(content)


def test_a_power_cut_loses_no_frame_from_before_the_last_checkpoint(tmp_path, monkeypatch):
    scenario, folder, disk, cuts = small(tmp_path, time__end=0.75), tmp_path / "run", Disk(), []
    reference, save, safe = ba.simulate(scenario), recorder.Recorder._save, [0]

    def saving(self):
        save(self)
        safe[0] = ba.open_run(folder).sizes["time"]
        cuts.append((safe[0], disk.after_a_cut(folder, folder.stat().st_ino, False), True))

    def fsync(descriptor):
        for names_arrive in (False, True):
            cuts.append((safe[0], disk.after_a_cut(folder, folder.stat().st_ino, names_arrive), False))
        disk.fsync(descriptor)

    with monkeypatch.context() as patch:
        patch.setattr(store, "CHUNK_BYTES", 230)  # chunks of one field, and chunks of several frames
        patch.setattr(recorder, "SECONDS_BETWEEN_CHECKPOINTS", 0)
        patch.setattr(recorder, "SOLVING_PER_SAVING", 0)
        patch.setattr(recorder.Recorder, "_save", saving)
        patch.setattr(os, "fsync", fsync)
        ba.simulate(scenario, folder)
    disk.close()

    assert safe[0] == 4 and all("checkpoint.npz" in tree for _, tree, saved in cuts if saved)
    chosen = [cut for number, cut in enumerate(cuts) if cut[2] or number % (len(cuts) // 30 | 1) == 0]
    for number, (frames, tree, _) in enumerate(chosen):
        write(tree, image := tmp_path / str(number))
        if frames or "data.zarr" in tree:
            found = ba.open_run(image)
            assert found.sizes["time"] >= frames
            assert found.equals(reference.isel(time=slice(found.sizes["time"])))
        ba.simulate(scenario, image, resume=True)
        assert ba.open_run(image).equals(reference)
    assert_finished(folder, reference)
