"""Observations of a vector, and which of several channels an alarm names."""

import numpy as np
import pandas as pd
import pytest
from particles.distributions import Normal
from scipy import stats

from cdm_smc import ChangeDynamicModel, Detector, Drift, Gaussian, InputError, Jump, Regime, detect, load_model
from cdm_smc.model.trial_calls import values_per_step
from tests.conftest import FILTERS, alarms_of, command, noise

CORRELATION = load_model("Correlation")


@pytest.mark.parametrize("filter", FILTERS)
@pytest.mark.parametrize("channels", [None, 1, 2])
def test_a_vector_has_its_joint_density(filter, channels):
    pair, x = type(CORRELATION.observation)(fisher_z=np.arctanh(0.8)), noise(20).reshape(10, 2)
    regimes = [Regime("still", 0.0, fisher_z=Drift())]
    model = ChangeDynamicModel(observation=pair, regimes=regimes, channels=channels)
    exact = stats.multivariate_normal(cov=[[1, 0.8], [0.8, 1]]).logpdf(x[1:]).sum()
    x[0, 1] = np.nan
    result = detect(x, model, filter=filter, n_particles=256)
    assert result.log_likelihood == pytest.approx(exact)
    assert result.to_frame()[["forecast[0]_sd", "forecast[1]_sd"]].mean().tolist() == pytest.approx([1, 1], abs=0.1)


def test_a_drifting_correlation_is_found_in_python_and_by_the_command(here):
    x, rho = noise(1400).reshape(-1, 2), np.tanh(1.2 * (1 - 0.99 ** np.maximum(np.arange(700) - 300, 0)))
    x[:, 1] = rho * x[:, 0] + np.sqrt(1 - rho**2) * x[:, 1]
    result = detect(x, CORRELATION)
    (alarm,) = result.alarms
    assert alarm.onset_interval[0] < 300 < alarm.onset_interval[1] and alarm.index < 420
    assert result.status().level == pytest.approx(np.arctanh(rho[-1]), abs=0.15)
    assert (
        result.forecast(1, size=100).columns[5] == "value[1]"
        and result.smooth(20).at(600).probabilities["coupling"] == 1
    )
    result.report("report.html")
    pd.DataFrame(x, columns=["a", "b"]).to_csv("pair.csv", index=False)
    found = alarms_of(
        "pair.csv", "--all-columns", "--model", "Correlation", "--plot", "pair.png", "--checkpoint", "state"
    )
    assert [record["index"] for record in found] == [alarm.index]
    assert CORRELATION.simulate(5).x.shape == (5, 2)
    with pytest.raises(InputError, match="expected 2 value"):
        Detector(CORRELATION).update(1.0)


def three(dynamic):
    regimes = Regime("steady", 0.005), Regime("moving", 0.005, mean=dynamic)
    return ChangeDynamicModel(observation=Gaussian(), regimes=regimes, channels=3)


@pytest.mark.parametrize("filter", ["marginal", "guided"])
@pytest.mark.parametrize("moved", [0, 1, 2])
@pytest.mark.parametrize(
    "dynamic",
    [Drift(Normal(0, 0.1)), Drift((0.005, 0.15)), Jump(by=Normal(0, 3))],
    ids=["either way", "upwards", "jump"],
)
def test_an_alarm_names_the_channel_that_moved(dynamic, moved, filter):
    x = noise(330, moved).reshape(-1, 3)
    x[60:, moved] += 4 if isinstance(dynamic, Jump) else 0.12 * np.arange(50)
    result = detect(x, three(dynamic), filter=filter, n_particles=None if filter == "marginal" else 1000)
    alarm = result.alarms[0]
    assert (alarm.parameter, alarm.channels[0]) == (f"mean[{moved}]", moved) and alarm.change > 0.5
    assert alarm.rate == alarm.rates[alarm.parameter].mean
    if not isinstance(dynamic, Jump) and filter == "marginal":
        assert result.status().parameter == alarm.parameter


def test_the_command_names_the_columns_that_moved_and_stopped(here):
    x = noise(900).reshape(-1, 3)
    x[:, 1:] += np.outer(np.clip(np.arange(300) - 60, 0, 100), [0.15, -0.15])
    pd.DataFrame(x, columns=["still", "up", "down"]).to_csv("x.csv", index=False)
    three(Drift(Normal(0, 0.1))).save("model.json")
    flags = "x.csv", "--all-columns", "--model", "model.json", "--threshold", 1e5
    assert [(a["regime"], sorted(a["channels"])) for a in alarms_of(*flags)] == [
        ("moving", ["down", "up"]),
        ("steady", ["down", "up"]),
    ]
    assert "in up, down" in command("detect", *flags).stdout.replace("down, up", "up, down")


def test_an_observation_may_be_of_no_module():
    class Pair(type(CORRELATION.observation)):
        def sample(self, *arguments):
            return super().sample(*arguments)

    Pair.sample.__module__ = None  # As for a function that `exec` defines in a bare namespace.
    assert values_per_step(Pair(fisher_z=0.0)) == 2
