"""Damage to a NumPy file is a ValueError, or changes nothing."""

import io
import zipfile
from contextlib import suppress

import numpy as np
import pytest

import pantoja
from pantoja._files import read_controls

U = np.random.default_rng(0).normal(size=(3000, 2))  # too long for zipfile to meet the checksum by reading ahead


def spoiled(content, places):
    for place in places:
        for bits in 0x01, 0x0E, 0x40:  # 0x0E makes "stored" into LZMA.
            yield content[:place] + bytes([content[place] ^ bits]) + content[place + 1 :]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
def test_no_damaged_byte_changes_the_controls(tmp_path, save):
    path = tmp_path / "u.npz"
    save(path, x=U + 1, u=U)
    content, refused = path.read_bytes(), 0
    start = zipfile.ZipFile(io.BytesIO(content)).getinfo("u.npy").header_offset
    for damaged in spoiled(content, [*range(start, start + 190), *range(len(content) - 130, len(content))]):
        path.write_bytes(damaged)
        refused += 1
        with suppress(ValueError):
            assert np.array_equal(read_controls(path), U)
            refused -= 1
    assert refused > 500


@pytest.mark.parametrize("shape", [b"(2000, 2), }            ", b"(3000000000000000, 2), }"])
@pytest.mark.parametrize("zipped", [False, True])
def test_a_header_must_fit_its_data(tmp_path, shape, zipped):
    np.save(path := tmp_path / "u.npy", U)
    content = path.read_bytes().replace(b"(3000, 2), }".ljust(len(shape)), shape)
    path.write_bytes(content)
    if zipped:
        with zipfile.ZipFile(path := tmp_path / "u.npz", "w") as archive:
            archive.writestr("u.npy", content)
    with pytest.raises(ValueError, match="damaged .*promises"):
        read_controls(path)


def test_no_damaged_header_changes_a_loaded_result(tmp_path):
    problem = pantoja.Problem(lambda x, u: 0.5 * x + u, [1.0], lambda x, u: x @ x + (u - 1) @ (u - 1))
    result, path = pantoja.solve(problem, np.zeros(1500)), tmp_path / "result.npz"
    result.save(path)
    content = path.read_bytes()
    header, entry = content.index(b"\x93NUMPY", content.index(b"u.npy")), content.rindex(b"u.npy")
    for damaged in spoiled(content, range(header + 8, header + 70, 2)):
        path.write_bytes(damaged)
        with pytest.raises(ValueError, match="damaged"):
            pantoja.load(path)
    for damaged in spoiled(content, range(entry - 46, entry)):
        path.write_bytes(damaged)
        with suppress(ValueError):
            assert np.array_equal(pantoja.load(path).u, result.u)
