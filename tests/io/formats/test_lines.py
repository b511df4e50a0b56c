"""Reading a pipe as its bytes arrive."""

import os
import sys
from contextlib import ExitStack
from unittest import mock

import pytest

from cdm_smc.io.formats import lines as line_reader
from cdm_smc.io.options import ReadOptions
from cdm_smc.io.source import Source


@pytest.fixture(params=[True, False] if os.name == "posix" else [False], ids={True: "select", False: "thread"}.get)
def pipe(request, monkeypatch):
    """Return the two ends of a pipe, which is read as on POSIX and as on Windows."""
    monkeypatch.setattr(line_reader, "CAN_SELECT_PIPES", request.param)
    monkeypatch.setattr(line_reader, "IDLE_SECONDS", 0.01)
    read_end, write_end = os.pipe()
    with open(read_end, "rb") as reader, open(write_end, "wb", buffering=0) as writer:
        yield reader, writer


def test_a_silent_stream_gives_empty_blocks_and_then_goes_on(pipe, monkeypatch):
    reader, writer = pipe
    monkeypatch.setattr(sys, "stdin", reader)
    writer.write(b"v\n1.5\n")
    with ExitStack() as stack:
        blocks = Source("-", ReadOptions(), pytest.fail, stack).blocks()
        assert [next(blocks).values.tolist() for _ in range(3)] == [[[1.5]], [], []]
        writer.write(b"2.5\n3.5")
        writer.close()
        assert [value for block in blocks for value in block.values[:, 0]] == [2.5, 3.5]


def test_a_failed_read_is_raised(pipe):
    def fail(descriptor, size):
        raise OSError("the device is gone")

    pipe[1].write(b"1\n")
    with mock.patch.object(os, "read", fail), pytest.raises(OSError, match="device is gone"):
        list(line_reader.live_chunks(pipe[0].fileno()))
