"""Atomic and durable writes."""

import errno
import os
import stat
from unittest.mock import Mock

import pytest

from cdm_smc.support.atomic import remove_leftovers, replacing, sync_to_disk
from cdm_smc.support.paths import hidden_sibling

fcntl = pytest.importorskip("fcntl")
F_FULLFSYNC = 51


@pytest.fixture
def macos(monkeypatch):
    """Mocks of the two ways to sync on macOS, as the attributes `fcntl` and `fsync`."""
    system = Mock()
    monkeypatch.setattr(fcntl, "F_FULLFSYNC", F_FULLFSYNC, raising=False)
    monkeypatch.setattr(fcntl, "fcntl", system.fcntl)
    monkeypatch.setattr(os, "fsync", system.fsync)
    return system


def test_on_macos_the_file_and_then_its_folder_get_a_full_sync(macos, tmp_path):
    calls = []
    macos.fcntl.side_effect = lambda fd, command: calls.append((stat.S_ISDIR(os.fstat(fd).st_mode), command))
    with replacing(tmp_path / "out") as file:
        file.write(b"new")
    assert calls[0] == (False, F_FULLFSYNC) and calls[-1] == (True, F_FULLFSYNC)
    macos.fsync.assert_not_called()


def test_a_file_system_without_a_full_sync_gets_a_plain_one(macos):
    macos.fcntl.side_effect = OSError(errno.ENOTSUP, "Operation not supported")
    sync_to_disk(7)
    macos.fsync.assert_called_once_with(7)


def test_a_failed_full_sync_leaves_the_old_file(macos, tmp_path):
    (path := tmp_path / "out").write_bytes(b"old")
    macos.fcntl.side_effect = OSError(errno.EIO, "Input/output error")
    with pytest.raises(OSError, match="Input/output"), replacing(path) as file:
        file.write(b"new")
    assert path.read_bytes() == b"old" and list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("lacking", [None, "anonymous files", "links"])
def test_a_file_is_replaced_at_the_end_and_keeps_its_mode(lacking, tmp_path, monkeypatch):
    if lacking == "anonymous files":
        monkeypatch.delattr(os, "O_TMPFILE", raising=False)
    if lacking == "links":
        monkeypatch.setattr(os, "link", Mock(side_effect=PermissionError))
    (path := tmp_path / "out").write_bytes(b"old")
    path.chmod(0o640)
    with replacing(path) as file:
        file.write(b"new")
        file.flush()
        assert path.read_bytes() == b"old"
    assert path.read_bytes() == b"new" and stat.S_IMODE(path.stat().st_mode) == 0o640
    assert list(tmp_path.iterdir()) == [path]


def test_leftovers_are_removed_but_not_a_file_being_written(tmp_path, monkeypatch):
    monkeypatch.delattr(os, "O_TMPFILE", raising=False)
    with replacing(path := tmp_path / "out") as file:
        file.write(b"new")
        hidden_sibling(path, "partial.file").touch()
        hidden_sibling(path, "partial.folder").mkdir()
        remove_leftovers(path)
    assert path.read_bytes() == b"new" and list(tmp_path.iterdir()) == [path]
