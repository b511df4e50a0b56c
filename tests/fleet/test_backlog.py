"""Collecting a stream's blocks."""

import time

import numpy as np

from cdm_smc.fleet.backlog import gathered
from cdm_smc.io.table.rows import Block


def test_rows_are_gathered_only_for_many_costly_keys():
    blocks = [
        Block(np.arange(1000.0) + 1000 * i, np.zeros(1000), np.zeros((1000, 1)), np.zeros(1000)) for i in range(9)
    ]
    for keys, sizes in ((99, [1000] * 9), (100, [1000, 7000, 1000])):
        found = []
        for block in gathered(iter(blocks), lambda keys=keys: keys):
            found.append(block.lines)
            time.sleep(0.03)
        assert list(map(len, found)) == sizes and np.array_equal(np.concatenate(found), np.arange(9000))
