"""Fitting a model to marked examples."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

import cdm_smc
from cdm_smc import ChangeDynamicModel, Drift, Gaussian, Regime
from cdm_smc.model.simulation import simulate_many
from tests.conftest import alarms_of, command, ramp, refusal


def examples(truth, count, length):
    for simulation in simulate_many(truth.process, count, length, 0, None):
        edges = sorted({0, *simulation.changes, length})
        yield simulation.x, [(a, b, str(simulation.regime[a])) for a, b in pairwise(edges)]


@pytest.mark.slow
def test_fit_recovers_known_bounds_hazards_and_transitions():
    regimes = (
        Regime("steady", 1 / 300),
        Regime("up", 1 / 400, mean=Drift((0.05, 0.15), (0.05, 0.2))),
        Regime("down", 1 / 200, mean=Drift((-0.04, -0.02))),
    )
    truth = ChangeDynamicModel(
        observation=Gaussian(3.0, 0.5), regimes=regimes, transitions=[[0, 0.7, 0.3], [0.5, 0, 0.5], [1, 0, 0]]
    )
    fitted = cdm_smc.fit_model(list(examples(truth, 20, 5000)))
    found = {regime.name: regime for regime in fitted.regimes}
    for regime in regimes:
        estimated, true = found[regime.name].dynamic("mean"), regime.dynamic("mean")
        # About 100 stretches of each regime: 10% error in a hazard, and 5% of the range in a bound.
        assert found[regime.name].hazard == pytest.approx(regime.hazard, rel=0.3)
        assert (estimated.rate.low, estimated.rate.high) == pytest.approx((true.rate.low, true.rate.high), rel=0.25)
        assert (estimated.noise.low, estimated.noise.high) == pytest.approx(
            (true.noise.low, true.noise.high), rel=0.3, abs=0.003
        )
    assert fitted.transitions[0][fitted.regime_names.index("up")] == pytest.approx(0.7, abs=0.12)
    assert np.exp(fitted.observation.start["log_sigma"].median) == pytest.approx(0.5, rel=0.02)


def test_fit_recovers_a_rate_of_the_noise():
    rng, t = np.random.default_rng(0), np.arange(1500)
    series = [rng.normal(size=1500) * np.exp(rate * np.clip(t - 500, 0, 500)) for rate in np.linspace(0.002, 0.004, 20)]
    rate = (
        cdm_smc.fit_model([(x, [(500, 1000, "up")]) for x in series], moves="log_sigma")
        .regimes[1]
        .dynamic("log_sigma")
        .rate
    )
    assert (rate.low, rate.high) == pytest.approx((0.002, 0.004), abs=3e-4)


@pytest.mark.parametrize("marks", ["200,400,rising", "2025-01-09 08:00,2025-01-17 16:00,rising"])
def test_the_command_writes_a_model_that_finds_the_change_in_other_data(here, marks):
    for name, x in (("a.csv", ramp()), ("b.csv", 7 + ramp(seed=1))):
        pd.Series(x, pd.date_range("2025-01-01", periods=600, freq="h"), name="v").to_csv(name)
    (here / "marks.csv").write_text(f"start,end,regime\n{marks}\n")
    assert command("fit", "a.csv", "--marks", "marks.csv", "--output", "m.json").exit_code == 0
    assert [a["regime"] for a in alarms_of("b.csv", "--model", "m.json")] == ["rising", "steady"]
    (here / "marks.csv").write_text("start,end,regime\n200,400,a\n300,500,b\n")
    assert "overlaps" in refusal("fit", "a.csv", "--marks", "marks.csv", "--output", "m.json")
