"""Many live detectors in one process."""

import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from cdm_smc import Detector, detect
from tests.conftest import noise, ramp


def test_streams_that_take_turns_in_threads_do_not_disturb_each_other():
    series = [ramp(seed=seed) * 10.0**seed for seed in range(6)]

    def in_turns(some):
        detectors = [Detector() for _ in some]
        return np.array(
            [[d.update(x).log_z for d, x in zip(detectors, row, strict=True)] for row in np.transpose(some)]
        )

    with ThreadPoolExecutor(2) as pool:
        found = np.hstack(list(pool.map(in_turns, [series[:3], series[3:]])))
    assert np.array_equal(found.T, [detect(x).log_z for x in series])


def test_a_live_stream_takes_under_25_kb():
    Detector().update(0.0)
    tracemalloc.start()
    detectors = [Detector() for _ in range(40)]
    for value in noise(300).tolist():
        for detector in detectors:
            detector.update(value)
    size, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert size / len(detectors) < 25_000
