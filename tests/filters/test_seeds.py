"""One seed gives one result, whatever else uses NumPy's global generator."""

import threading

import numpy as np
import particles
import pytest
from particles import state_space_models
from scipy import stats

import cdm_smc
from cdm_smc import Detector, Regime, detect, load_model
from cdm_smc.filters.seeded import SEEDED_SCHEMES, SeededSMC
from cdm_smc.model.inputs import RunInputs
from cdm_smc.support.randomness import Draws, Stream
from tests.conftest import MEAN_RAMP
from tests.exact import exact_filter, paper_ramp


@pytest.mark.parametrize("scheme", ["multinomial", "stratified", "residual", "ssp", "killing"])
def test_resampling_schemes_follow_the_seed(scheme):
    x = paper_ramp(0, 40)
    first, second = (
        detect(x, MEAN_RAMP, np.inf, "bootstrap", 5000, resampling=scheme, ess_threshold=1).log_z for _ in "ab"
    )
    assert np.array_equal(first, second)
    assert first[-1] == pytest.approx(exact_filter(x)["log_z"][-1], abs=0.4)


class Jitter(cdm_smc.Dynamic):
    """Draws from the global generator, both directly and through SciPy."""

    def move(self, theta, rate):
        return theta + rate + 1e-3 * (np.random.normal(size=len(theta)) + stats.t.rvs(5, size=len(theta)))


X = paper_ramp(0, 40)
JITTERY = load_model(MEAN_RAMP).replace(regimes=[Regime("a", 0.04), Regime("b", 0.01, mean=Jitter(-0.002))])
RUNS = {
    "built-in parts": {"model": MEAN_RAMP, "filter": "guided"},
    "auto": {"filter": "bootstrap"},
    "sqmc": {"model": MEAN_RAMP, "filter": "sqmc"},
    "residual resampling": {"model": MEAN_RAMP, "filter": "guided", "resampling": "residual"},
    "a user's dynamic": {"model": JITTERY},
    "a user's filter": {"model": MEAN_RAMP, "filter": state_space_models.Bootstrap},
}


def log_z(name, seed=0):
    return detect(X, n_particles=51, seed=seed, **RUNS[name]).log_z


@pytest.fixture(autouse=True)
def restored_global_generator():
    original = np.random.get_bit_generator()
    yield
    np.random.set_bit_generator(original)


@pytest.mark.parametrize("name", RUNS)
def test_another_threads_draws_and_ours_do_not_mix(name):
    alone = log_z(name)
    np.random.seed(7)
    done, drawn = threading.Event(), []

    def keep_drawing():
        while not done.wait(1e-4):
            drawn.append(np.random.normal())

    thread = threading.Thread(target=keep_drawing)
    thread.start()
    try:
        beside = log_z(name)
    finally:
        done.set()
        thread.join()
    assert np.array_equal(beside, alone)
    assert drawn and drawn == np.random.RandomState(7).normal(size=len(drawn)).tolist()


@pytest.mark.parametrize("name", RUNS)
def test_any_global_bit_generator_is_left_as_it_was(name):
    expected = log_z(name)
    np.random.set_bit_generator(np.random.PCG64(7))
    first = np.random.normal()  # This leaves a spare value in the generator.
    assert np.array_equal(log_z(name), expected)
    assert [first, *np.random.normal(size=3)] == np.random.RandomState(np.random.PCG64(7)).normal(size=4).tolist()


def test_a_users_draws_follow_the_seed_through_a_checkpoint(tmp_path):
    detector, steps = Detector(JITTERY, n_particles=51), []
    for t, value in enumerate(X):
        if t == 21:
            detector.save(tmp_path / "state")
            detector = Detector.load(tmp_path / "state", JITTERY)
        steps.append(detector.update(value).log_z)
    assert steps == log_z("a user's dynamic").tolist() != log_z("a user's dynamic", seed=1).tolist()


def test_streams_nest_and_give_the_global_generator_back_after_an_error():
    np.random.seed(7)
    with pytest.raises(ZeroDivisionError), Stream(1).as_global():
        outer = [np.random.normal()]
        with Stream(2).as_global():
            inner = np.random.normal()
        outer.append(np.random.normal())
        raise ZeroDivisionError
    assert outer == Stream(1).rng.normal(size=2).tolist() and inner == Stream(2).rng.normal()
    assert np.random.normal() == np.random.RandomState(7).normal()


@pytest.mark.parametrize("scheme", SEEDED_SCHEMES)
def test_seeded_resampling_is_that_of_particles(scheme):
    declared = load_model(MEAN_RAMP)
    options = {"N": 50, "resampling": scheme, "ESSrmin": 0.9}
    ours = SeededSMC(fk=cdm_smc.Guided(declared.for_run(RunInputs(Draws(np.random.RandomState(3)))), X), **options)
    theirs = particles.SMC(fk=cdm_smc.Guided(declared, X), **options)
    np.random.seed(3)
    ours.run()
    theirs.run()
    assert np.array_equal(ours.X, theirs.X) and ours.logLt == theirs.logLt
