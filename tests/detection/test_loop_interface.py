"""Both kinds of loop keep the promises of `Loop`."""

import numpy as np
import pytest

from cdm_smc import load_model
from cdm_smc.detection.loops.choice import loop_for
from cdm_smc.detection.loops.compiled import CompiledLoop
from cdm_smc.detection.loops.paths import sample_paths
from cdm_smc.detection.settings import Settings
from cdm_smc.model.sampler import REGIME

RAMP = 1 - 0.002 * np.maximum(np.arange(70.0) - 25, 0)[:, None]


@pytest.mark.parametrize(("filter", "n_particles"), [("marginal", None), ("guided", 300)])
def test_a_loop_stops_at_the_first_alarm_and_its_paths_hold_the_change(filter, n_particles):
    model, settings = load_model("MeanRamp"), Settings(filter=filter, n_particles=n_particles)
    loop = loop_for(model, settings)
    alarm = loop.run(RAMP, np.zeros((len(RAMP), loop.width)))
    assert isinstance(loop, CompiledLoop) == (filter == "marginal")
    assert alarm.regime == "falling" and alarm.index == loop.stopped == loop.t - 1

    path, onset, x = sample_paths(loop_for(model, settings), RAMP, None, 50, np.random.default_rng(0))
    assert sorted(path[onset == -1]) == list(range(50))
    assert np.median(onset[x[:, REGIME] == 1]) == pytest.approx(25, abs=6)
