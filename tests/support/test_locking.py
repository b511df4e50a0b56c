"""The lock on a checkpoint."""

import errno
import os

import pytest

from cdm_smc.support.errors import InputError
from cdm_smc.support.locking import locked

fcntl = pytest.importorskip("fcntl")


def test_a_second_holder_is_refused_and_no_file_is_left(tmp_path, caplog):
    with locked(tmp_path / "state"):
        for _ in range(2):  # A refusal must not remove the holder's lock.
            with pytest.raises(InputError, match="in use by another run"), locked(tmp_path / "state"):
                pass
    assert not list(tmp_path.iterdir()) and not caplog.records


def test_a_lock_file_that_is_removed_after_opening_is_opened_again(tmp_path, monkeypatch):
    flock = fcntl.flock

    def remove_then_lock(descriptor, flags):
        monkeypatch.setattr(fcntl, "flock", flock)
        next(tmp_path.iterdir()).unlink()
        flock(descriptor, flags)

    monkeypatch.setattr(fcntl, "flock", remove_then_lock)
    with locked(tmp_path / "state"), pytest.raises(InputError, match="in use"), locked(tmp_path / "state"):
        pass


@pytest.mark.parametrize("code", [errno.ENOLCK, errno.ENOSYS, errno.ENOTSUP])
def test_without_locks_the_work_goes_on_with_a_note(code, tmp_path, monkeypatch, caplog):
    def refuse(descriptor, flags):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(fcntl, "flock", refuse)
    with locked(tmp_path / "state"):
        (note,) = caplog.records
    assert note.name == "cdm_smc" and "state, so the checkpoint is unprotected" in note.getMessage()
    assert not list(tmp_path.iterdir())
