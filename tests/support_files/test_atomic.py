import shutil
import signal
from pathlib import Path

import pytest

import cpt_tf
from cpt_tf.io.writing.writers import write_table
from cpt_tf.support.atomic import Contents, atomic_output, write_text
from cpt_tf.support.scratch import scratch_in
from support import full_disk, snapshot

CONTENTS = Contents("stamp", [r"part_\d"])


def fill(folder, text, *names):
    folder.mkdir(exist_ok=True)
    for name in names:
        (folder / name).write_text(text)


@pytest.mark.parametrize("size", [0, 3_000, 100_000])
@pytest.mark.parametrize("name", ["out.root", "out.h5", "out.parquet"])
def test_a_full_disk_is_explained_and_spares_the_old_file(name, size, events, tmp_path):
    (tmp_path / name).write_text("old")
    chunks = [events.to_arrays()] * 3
    with pytest.raises(cpt_tf.InputError, match=f"{name} cannot be written"), full_disk(size):
        write_table(tmp_path / name, "events", chunks, overwrite=True)
    assert snapshot(tmp_path) == {name: b"old"}


def test_a_file_that_appears_meanwhile_is_not_replaced(tmp_path):
    with pytest.raises(cpt_tf.InputError, match="exists"), atomic_output(tmp_path / "a") as draft:
        draft.write_text("ours")
        (tmp_path / "a").write_text("theirs")
    assert snapshot(tmp_path) == {"a": b"theirs"}


@pytest.mark.parametrize("is_ours", [True, False])
def test_only_a_folders_own_stale_contents_go(is_ours, tmp_path):
    fill(tmp_path, "old", "part_1", "part_2", "part_2_notes", "stamp" if is_ours else "other")
    with atomic_output(tmp_path, True, CONTENTS) as draft:
        fill(draft, "new", "stamp", "part_1")
    kept = ["part_2_notes"] if is_ours else ["part_2_notes", "part_2", "other"]
    assert snapshot(tmp_path) == {"stamp": b"new", "part_1": b"new"} | dict.fromkeys(kept, b"old")


@pytest.mark.parametrize("failing", range(4))
def test_a_folder_is_put_back_if_a_move_fails(failing, tmp_path, monkeypatch):
    fill(tmp_path, "old", "stamp", "part_1")
    before, rename, moves = snapshot(tmp_path), Path.rename, []

    def unreliable(source, target):
        moves.append(source)
        if len(moves) == failing + 1:
            raise OSError("No space left")
        return rename(source, target)

    with pytest.raises(cpt_tf.InputError), atomic_output(tmp_path, True, CONTENTS) as draft:
        fill(draft, "new", "stamp", "part_1")
        monkeypatch.setattr(Path, "rename", unreliable)
    assert snapshot(tmp_path) == before


def test_the_draft_of_a_killed_process_goes_and_a_live_one_stays(tmp_path):
    with scratch_in(tmp_path) as live:
        abandoned = live.with_name(live.name.replace("@", "x@"))
        elsewhere = live.with_name(f"{live.name}.elsewhere")
        for copy in (abandoned, elsewhere):
            shutil.copytree(live, copy)
        write_text(tmp_path / "a", "")
        assert set(tmp_path.iterdir()) == {live, elsewhere, tmp_path / "a"}


def test_ctrl_c_waits_until_a_folder_is_whole(tmp_path, monkeypatch):
    fill(tmp_path, "old", "stamp", "part_1")
    rename = Path.rename

    def interrupted(source, target):
        signal.raise_signal(signal.SIGINT)
        return rename(source, target)

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt), atomic_output(tmp_path, True, CONTENTS) as draft:
        fill(draft, "new", "stamp", "part_1")
        monkeypatch.setattr(Path, "rename", interrupted)
    signal.signal(signal.SIGINT, before)
    assert snapshot(tmp_path) == {"stamp": b"new", "part_1": b"new"}
