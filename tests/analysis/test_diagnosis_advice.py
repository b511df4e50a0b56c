"""What a diagnosis says of right and of wrong models."""

import numpy as np
import pytest
from scipy.signal import lfilter

from cdm_smc import detect
from tests.conftest import command, noise
from tests.model.examples import drifting_mean


@pytest.mark.slow
def test_a_right_model_seldom_gets_a_complaint():
    model = drifting_mean()
    assert sum(bool(detect(model.simulate(400, seed).x, model).diagnose().problems) for seed in range(60)) <= 3


@pytest.mark.parametrize(
    ("x", "word"),
    [
        (4 * noise(800), "Raise sigma"),
        (0.5 * noise(800), "Lower sigma"),
        (lfilter([0.8], [1, -0.6], noise(800)), "ar term"),
        (0.8 * np.random.default_rng(0).standard_t(3, 800), "StudentT"),
    ],
)
def test_a_wrong_model_gets_advice_on_what_to_change(x, word):
    diagnosis = detect(x, drifting_mean()).diagnose()
    assert word in " ".join(diagnosis.problems) and len(diagnosis.plot().axes) == 3


@pytest.mark.parametrize(
    ("name", "x", "word"),
    [
        ("EventRate", np.full(500, 5), "suit Binomial"),
        ("EventRate", np.random.default_rng(0).negative_binomial(2, 0.1, 800), "Use NegativeBinomial"),
        ("WaitingTimes", np.random.default_rng(0).uniform(0.8, 1.2, 60), "narrower density"),
    ],
)
def test_advice_names_only_what_the_observation_has(name, x, word):
    advice = " ".join(detect(x, name, n_particles=64).diagnose().problems)
    assert word in advice and not any(other in advice for other in ("sigma", "StudentT", "ar term"))


def test_too_small_a_sigma_is_not_taken_for_a_bias():
    assert not any(
        "forecasts" in " ".join(detect(8 * noise(400, seed), drifting_mean()).diagnose().problems) for seed in range(4)
    )


def test_the_command_notes_a_clear_misfit(here):
    for scale, noted in ((4, True), (1, False)):
        np.savetxt("x.csv", 1 + 0.05 * scale * noise(500))
        assert ("Raise sigma" in command("detect", "x.csv", "--model", "MeanRamp").stderr) == noted
