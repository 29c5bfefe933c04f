"""A damaged, foreign or unwritable cache costs a build, and never a crash."""

import pytest

from adtape._codegen import Library, cache


def doubled(number: int) -> int:
    return 2 * number


def halved(number: int) -> int:
    return number // 2


@pytest.fixture
def folder(monkeypatch, tmp_path):
    monkeypatch.setenv("PANTOJA_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    return tmp_path


def builds(function=doubled):
    """How many it takes for a new process to have the function."""
    noted = []
    assert Library(function, []).load(lambda: noted.append(0)).call(6) == function(6)
    return len(noted)


@pytest.mark.parametrize("damage", [lambda stored: b"", lambda stored: stored[:-1], lambda stored: stored[:-1] + b"?"])
def test_a_damaged_file_is_rebuilt(folder, damage):
    assert [builds(), builds()] == [1, 0]
    (file,) = (folder / "cache" / "pantoja").iterdir()
    file.write_bytes(damage(file.read_bytes()))
    assert [builds(), builds()] == [1, 0]


def test_another_functions_file_is_not_run(folder):
    builds(halved)
    (file,) = (folder / "cache" / "pantoja").iterdir()
    file.rename(file.with_name(f"{Library(doubled, []).key()}.bin"))
    assert builds() == 1


def test_an_unwritable_folder_falls_back_on_the_users_and_then_on_none(folder, monkeypatch):
    (folder / "cache").write_text("a file, where the folder would go")
    assert [builds(), builds()] == [1, 0]
    monkeypatch.setenv("XDG_CACHE_HOME", str(folder / "cache"))
    assert [builds(), builds()] == [1, 1]


def test_the_new_name_of_a_setting_wins(monkeypatch):
    monkeypatch.delenv("PANTOJA_CPU_NAME", raising=False)
    monkeypatch.setenv("NUMBA_CPU_NAME", "old")
    assert cache.setting("CPU_NAME") == "old"
    monkeypatch.setenv("PANTOJA_CPU_NAME", "new")
    assert cache.setting("CPU_NAME") == "new"
