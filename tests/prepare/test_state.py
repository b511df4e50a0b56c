"""The stages' states in checkpoints."""

import numpy as np
import pytest

from cdm_smc.prepare.chain import StageChain
from cdm_smc.prepare.regression import Regression
from cdm_smc.prepare.replay import Replay

STORED_NAMES = {
    "hint": "opening done",
    "timeline": "held turns rows steps intervals tail corners units",
    "counter": "count last opening waited interval ratio",
    "regression": "first unit mean covariance noise misfit seen base",
    "cycle": "count clock pace",
    "cycle/0.repeats": "value adjusted run longest resting",
    "cycle/0.0": "recent width zero means bin sum count review interval shape older renewed faded first found",
    "downsampler": "count recent durations lag",
}


def all_stages():
    regression = Regression(1, 1, None)
    return StageChain(
        1, time=True, hold=False, counter=True, period=24, downsample=2, regression=regression, keep_flat=True
    )


def test_the_stored_names_are_those_of_released_checkpoints():
    expected = {f"{stage}/{name}" for stage, names in STORED_NAMES.items() for name in names.split()}
    assert set(all_stages().state()) == expected


def test_an_array_of_another_shape_is_refused_by_its_stored_name():
    with pytest.raises(ValueError, match="its misfit has another shape"):
        all_stages().restore({"regression/misfit": np.zeros(7)})


def test_the_stored_names_of_the_replay():
    assert set(Replay(gains=0, cycles=False).state()) == {"count", "first_values", "durations"}
