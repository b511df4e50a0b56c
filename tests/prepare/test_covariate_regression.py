"""Covariates, as the built-in observations take them: by a regression before the filter."""

import numpy as np
import pandas as pd
import pytest

from cdm_smc import Detector, StudentT, detect
from tests.conftest import alarms_of, noise, ramp
from tests.model.examples import drifting_mean

T = np.arange(1500)
LOAD = 50 + 30 * (T >= 300) - 45 * (T >= 700) + 3 * noise(1500, 99) * (T >= 500)


@pytest.mark.parametrize("model", [None, drifting_mean(mean=20.0), drifting_mean(kind=StudentT, mean=(0.0, 40.0))])
def test_a_step_in_the_load_is_no_change_and_a_drift_given_it_is(model):
    quiet = found = 0
    for seed in range(10):
        x = 20 + 0.4 * LOAD + noise(1500, seed)
        alarms = detect(x + 0.03 * np.maximum(T - 1100, 0), model, covariates=LOAD).alarms
        quiet += not [alarm for alarm in alarms if alarm.index < 1100]
        found += any(1100 < alarm.index < 1200 and alarm.regime == "rising" for alarm in alarms)
        assert any(alarm.index < 350 for alarm in detect(x, model).alarms)
    assert quiet >= 8 and found >= 9


def test_covariates_are_the_same_live_after_a_restart_and_in_the_command(here):
    u = np.column_stack([LOAD, 5 * np.sin(T / 40)]).round(3)
    x = (u @ [0.4, -2] + ramp(1500, 1000, 1300)).round(3)
    whole, detector, steps = detect(x, covariates=u), Detector(), []
    for t in T:
        if t % 400 == 3:
            detector.save("state")
            detector = Detector.load("state")
        steps.append(detector.update(x[t], covariates=u[t]))
    assert [step.alarm for step in steps if step.alarm] == whole.alarms
    assert [alarm.regime for alarm in whole.alarms] == ["rising", "steady"]
    assert (whole.to_frame()["forecast"] - x)[350:1000].std() < 1.1 and len(whole.segments()) == 3
    pd.DataFrame({"load": u[:, 0], "v": x, "air": u[:, 1]}).to_csv("x.csv", index=False)
    found = alarms_of("x.csv", "--covariate", "load", "--covariate", "air", "--plot", "x.png")
    assert [alarm["rate"] for alarm in found] == [alarm.rate for alarm in whole.alarms]
