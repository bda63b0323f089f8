from pathlib import Path

import pytest

from sojourn import InputError
from sojourn.atomic import atomic_folder, atomic_output, atomic_write, readable_folder, recover_folder


@pytest.mark.parametrize("write", [atomic_write, atomic_output])
def test_a_file_changes_only_when_its_write_succeeds(tmp_path, write):
    file = tmp_path / "a.txt"
    file.write_text("old")
    with pytest.raises(KeyboardInterrupt), write(file) as partial:
        partial.write_text("half")
        raise KeyboardInterrupt
    assert list(tmp_path.iterdir()) == [file]
    with write(file) as partial:
        partial.write_text("new")
        assert file.read_text() == "old"
    assert file.read_text() == "new"
    assert list(tmp_path.iterdir()) == [file]


def test_an_output_follows_links_and_allows_two_writers(tmp_path):
    link, target = tmp_path / "link", tmp_path / "new folder" / "a.txt"
    link.symlink_to(target)
    with atomic_output(link) as first, atomic_output(link) as second:
        first.write_text("last to finish")
        second.write_text("first to finish")
    assert link.is_symlink()
    assert target.read_text() == "last to finish"
    with pytest.raises(InputError, match="it is a folder"), atomic_output(tmp_path):
        pass


@pytest.mark.parametrize(("renames", "survivor"), [(0, "old"), (1, "new"), (2, "new")])
def test_a_folder_is_complete_wherever_its_replacement_stops(tmp_path, monkeypatch, renames, survivor):
    folder = tmp_path / "grid.zarr"
    folder.mkdir()
    (folder / "old").touch()
    rename, done = Path.rename, []

    def rename_until_killed(source, target):
        if len(done) < renames:
            done.append(rename(source, target))
        if len(done) == renames:
            raise SystemExit

    with monkeypatch.context() as patch, pytest.raises(SystemExit), atomic_folder(folder) as staging:
        patch.setattr(Path, "rename", rename_until_killed)
        staging.mkdir()
        (staging / "new").touch()
    assert [file.name for file in readable_folder(folder).iterdir()] == ["new" if renames == 2 else "old"]
    recover_folder(folder)
    assert sorted(tmp_path.rglob("*")) == [folder, folder / survivor]
