"""A damaged file never gives a wrong answer, and a resumed run falls back on what is whole."""

import os
import shutil

import numpy as np
import pytest
from stored_models import rod

import thinfem as tf
from thinfem.results.store import archives, output
from thinfem.studies.resume import checkpoints

pytestmark = pytest.mark.filterwarnings("ignore::thinfem.ModelWarning")

OPTIONS = {"initial": 300, "end": 1.0, "step": 0.125, "times": [0.25, 0.5]}


def cooled_rod():
    """Its every step depends on those before. Its laws are tables, which need no sampling."""
    source = tf.Table([0, 0.5, 1], [20, 100, 40])
    conductivity = tf.Table([150, 600], [0.5, 2])
    return rod(source, 8, conductivity).add(tf.Convection("xmin", 2.0, 300.0))


def everything(result):
    fields = [result.at(t).temperature(np.linspace(0, 1, 9)) for t in result.times]
    flows = [result.at(t).heat_flow("xmin") for t in result.times]
    return np.concatenate([result.times, *fields, flows, *result.history.values()])


def flipped(data, random):
    changed = bytearray(data)
    changed[random.integers(len(data))] ^= 1 << random.integers(8)
    return bytes(changed)


def truncated(data, random):
    return data[: random.integers(len(data))]


def zeroed(data, random):
    start = random.choice([0, random.integers(len(data))])
    return data[:start] + bytes(len(data) - start)


@pytest.fixture(scope="module")
def stopped(tmp_path_factory):
    """The folder of a run that stopped after step 5; its checkpoint before is of step 4."""
    folder = tmp_path_factory.mktemp("stopped")
    cooled_rod().transient(**OPTIONS, output=folder, callback=lambda it: it.steps == 5)
    return folder


def files_in(folder):
    return sorted(it.relative_to(folder) for it in folder.rglob("*") if it.is_file())


def test_loading_a_damaged_result_gives_the_right_answer_or_an_error(tmp_path, stopped):
    right = everything(tf.load(stopped))
    folder = shutil.copytree(stopped, tmp_path / "out")
    random = np.random.default_rng(1)
    for name in files_in(folder):
        data = (folder / name).read_bytes()
        is_read = name.suffix == ".bin" and name.stem != "previous"
        for damage in [flipped, truncated, zeroed] * (20 if is_read else 1):
            (folder / name).write_bytes(changed := damage(data, random))
            if is_read and changed != data:
                with pytest.raises(tf.Error, match="damaged"):
                    tf.load(folder)
            else:
                np.testing.assert_array_equal(everything(tf.load(folder)), right)
        (folder / name).write_bytes(data)


def test_every_bit_of_an_archive_is_checked(tmp_path):
    comm, path = tf.interval([0, 1]).comm, tmp_path / "file.bin"
    archives.write_archive(comm, path, {"time": 1.5}, {"a": np.arange(2.0), "b": np.zeros(0)})
    data = path.read_bytes()
    assert archives.read_archive(comm, path)["a"].tolist() == [0, 1]
    for bit in range(8 * len(data)):
        changed = bytearray(data)
        changed[bit // 8] ^= 1 << bit % 8
        path.write_bytes(changed)
        with pytest.raises(archives.Damaged):
            archives.read_archive(comm, path)


def test_resuming_falls_back_on_the_last_whole_checkpoint(tmp_path, stopped):
    right = everything(cooled_rod().transient(**OPTIONS))
    random = np.random.default_rng(2)
    first_steps = {"result.bin": {5}, "state-000005.bin": {5}, "history.bin": {1, 5}}
    first_steps |= {f"state-00000{step}.bin": {1} for step in (0, 2, 4)} | {"layout.bin": {1}}
    for index, name in enumerate(files_in(stopped) * 3):
        if name.suffix == ".vtu":  # nothing reads these but ParaView
            continue
        damage = [flipped, truncated, zeroed][index // len(files_in(stopped))]
        folder = shutil.copytree(stopped, tmp_path / str(index))
        (folder / name).write_bytes(changed := damage((folder / name).read_bytes(), random))
        assert changed != (stopped / name).read_bytes()
        seen = []
        resumed = cooled_rod().transient(
            **OPTIONS, output=folder, resume=True, callback=seen.append
        )
        assert seen[0].steps in first_steps.get(name.name, {6}), name
        assert ["damaged" in it for it in resumed.warnings] == [True] * (seen[0].steps < 6)
        np.testing.assert_allclose(everything(tf.load(folder)), right, rtol=1e-7, atol=1e-7)
        if seen[0].steps == 1:
            assert (folder / name.parent / "damaged" / name.name).read_bytes() == changed


def test_a_checkpoint_between_kept_times_serves_to_fall_back_on(tmp_path, monkeypatch, mpirun):
    monkeypatch.setattr(checkpoints, "INTERVAL", 0.0)
    cooled_rod().transient(**OPTIONS, output=tmp_path / "out", callback=lambda it: it.steps == 6)
    state = tmp_path / "out" / "thinfem-data" / "state-000006.bin"
    state.write_bytes(state.read_bytes()[:-1] + b"\x01")
    script = f"""
        from test_damage import cooled_rod
        seen = []
        cooled_rod().transient(**{OPTIONS}, output="out", resume=True, callback=seen.append)
        answer([seen[0].steps, tf.load("out").max_temperature()])
    """
    peak = cooled_rod().transient(**OPTIONS).max_temperature()
    assert mpirun(2, script) == [[6, pytest.approx(peak, rel=1e-8)]] * 2


def test_a_whole_file_of_another_run_is_noticed(tmp_path, stopped):
    cooled_rod().transient(**OPTIONS | {"initial": 350}, output=tmp_path)
    shutil.copy(stopped / "thinfem-data" / "state-000002.bin", tmp_path / "thinfem-data")
    with pytest.raises(tf.Error, match="state-000002.bin is from another run"):
        tf.load(tmp_path)


def test_a_later_format_is_not_taken_for_damage(tmp_path, monkeypatch):
    with monkeypatch.context() as later:
        later.setattr(archives, "FORMAT", archives.FORMAT + 1)
        cooled_rod().transient(**OPTIONS, output=tmp_path)
    with pytest.raises(tf.Error, match=r"Upgrade thinfem\.$"):
        cooled_rod().transient(**OPTIONS, output=tmp_path, resume=True)


def test_a_large_save_that_follows_quickly_is_committed_by_the_next(tmp_path, monkeypatch):
    monkeypatch.setattr(output, "_QUICKLY_FLUSHED", 0)
    monkeypatch.setattr(output, "SOON", np.inf)
    seen = []

    def fail_after_step_5(progress):
        seen.append(tf.load(tmp_path).time)
        assert progress.steps < 5

    with pytest.raises(tf.ModelError, match="AssertionError"):
        cooled_rod().transient(**OPTIONS, output=tmp_path, callback=fail_after_step_5)
    assert seen == [0, 0, 0, 0.25, 0.25]
    cooled_rod().transient(**OPTIONS, output=tmp_path, resume=True)
    right = everything(cooled_rod().transient(**OPTIONS))
    np.testing.assert_allclose(everything(tf.load(tmp_path)), right, rtol=1e-7, atol=1e-7)
    assert not list(tmp_path.rglob("*.part")) and len(list(tmp_path.rglob("*.vtu"))) == 4


def test_files_and_their_names_are_on_the_disk_before_the_list_of_them(tmp_path, monkeypatch):
    flushed, unlisted, lists = set(), [], []
    rename = os.replace

    def fsync(descriptor):
        flushed.add(os.fstat(descriptor).st_ino)
        if os.path.samestat(os.fstat(descriptor), (tmp_path / "thinfem-data").stat()):
            unlisted.clear()

    def replace(draft, path):
        if path.name == "previous.bin":  # a second name for a file that has been flushed
            return rename(draft, path)
        flushed.remove(os.stat(draft).st_ino)
        if path.name == "result.bin":
            lists.append(list(unlisted))
        if path.suffix in (".bin", ".vtu"):
            unlisted.append(path.name)
        return rename(draft, path)

    monkeypatch.setattr(os, "fsync", fsync)
    monkeypatch.setattr(os, "replace", replace)
    cooled_rod().transient(**OPTIONS, output=tmp_path)
    assert lists == [[]] * 4
