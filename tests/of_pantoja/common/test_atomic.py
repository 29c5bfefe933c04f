import os

import pytest

from pantoja._common.atomic import atomic_write, check_writable


def test_the_old_contents_stay_until_the_block_ends(tmp_path):
    path = tmp_path / "out"
    path.write_bytes(b"old")
    with atomic_write(path) as file:
        file.write(b"new")
        file.flush()
        assert path.read_bytes() == b"old"
    assert path.read_bytes() == b"new" and list(tmp_path.iterdir()) == [path]


def test_an_interrupted_write_changes_nothing(tmp_path):
    path = tmp_path / "out"
    path.write_bytes(b"old")
    with pytest.raises(KeyboardInterrupt), atomic_write(path) as file:
        file.write(b"new")
        raise KeyboardInterrupt
    assert path.read_bytes() == b"old" and list(tmp_path.iterdir()) == [path]


@pytest.mark.skipif(os.name != "posix", reason="needs links and permission bits")
def test_links_and_permissions_survive(tmp_path):
    path, link = tmp_path / "out", tmp_path / "link"
    path.touch()
    path.chmod(0o640)
    link.symlink_to(path)
    with atomic_write(link) as file:
        file.write(b"new")
    assert link.is_symlink() and path.read_bytes() == b"new" and path.stat().st_mode & 0o777 == 0o640


def test_checking_leaves_nothing_behind(tmp_path):
    check_writable(tmp_path / "out")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name, cause", [("", "names a folder"), ("new/", "names a folder"), ("a/b", "no folder")])
def test_an_unwritable_path_is_named_with_the_cause(tmp_path, name, cause):
    with pytest.raises(OSError, match=f"cannot write .*{name}: .*{cause}"):
        check_writable(f"{tmp_path}/{name}")


def test_a_target_that_is_open_elsewhere_does_not_cost_the_new_file(tmp_path, monkeypatch):
    def refuse(source, target):
        raise PermissionError(13, "Access is denied")

    monkeypatch.setattr(os, "replace", refuse)
    (tmp_path / "u.csv").write_text("old")
    for n in "12":
        with pytest.raises(PermissionError, match=f"new file is .*u-{n}.csv"), atomic_write(tmp_path / "u.csv") as file:
            file.write(n.encode())
    kept = {path.name: path.read_text() for path in tmp_path.iterdir()}
    assert kept == {"u.csv": "old", "u-1.csv": "1", "u-2.csv": "2"}
