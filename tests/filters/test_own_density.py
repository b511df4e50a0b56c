"""`marginal` serves a density that is written in Python, or says why it does not."""

import numpy as np
import pandas as pd
import particles
import pytest
from scipy import stats

import cdm_smc
from benchmarks.own_parts import OwnPoisson
from cdm_smc import ChangeDynamicModel, Detector, Drift, Gaussian, Jump, ModelError, Observation, Regime, detect
from tests.conftest import ROOT, alarms_of, command
from tests.exact import exact_filter, paper_ramp

COUNTS = cdm_smc.load_model("EventRate")
OWN_COUNTS = COUNTS.replace(observation=OwnPoisson(log_mean=COUNTS.observation.start["log_mean"]))


class Noise(Observation):
    """`mean` plus noise from a SciPy distribution, and `ar` times the last value."""

    def __init__(self, law, mean=0.0, ar=0.0):
        super().__init__(mean=mean)
        self.law, self.ar, self.order = law, ar, int(ar != 0)

    def log_density(self, x, theta, past):
        return self.law.logpdf(x - theta["mean"] - self.ar * past.sum(axis=1))

    def sample(self, theta, past, rng):
        return theta["mean"] + self.ar * past.sum(axis=1) + self.law.rvs(len(past), random_state=rng)


class TwoModes:
    def logpdf(self, x):
        return np.logaddexp(stats.norm.logpdf(x, -3), stats.norm.logpdf(x, 3)) - np.log(2)

    def rvs(self, size, random_state):
        return random_state.normal(random_state.choice([-3, 3], size))


class Outliers:
    def __init__(self, share):
        self.share = share

    def logpdf(self, x):
        return np.logaddexp(stats.norm.logpdf(x, 0, 0.02), np.log(self.share) + stats.norm.logpdf(x, 0, 5))

    def rvs(self, size, random_state):
        return random_state.normal(0, np.where(random_state.random(size) < self.share, 5, 0.02))


class Squared(Gaussian):
    """It is flat in θ at step 0, and has two modes later."""

    def location(self, theta, past):
        return theta["mean"] ** 2 * np.sin(theta["step"] / 3)


def drifting(observation, dynamic=None):
    regimes = (
        Regime("steady", 0.02, mean=Drift(noise=0.02)),
        Regime("up", 0.01, mean=dynamic or Drift((0.03, 0.1), 0.02)),
    )
    return ChangeDynamicModel(observation=observation, regimes=regimes)


def test_a_gaussian_of_ones_own_gives_the_exact_z():
    x = paper_ramp(0, 90)
    x[[10, 40, 41]] = np.nan
    result = detect(x, cdm_smc.load_model("MeanRamp", observation=Noise(stats.norm(0, 0.05), 1.0)), np.inf)
    exact = exact_filter(x)
    assert result.filter == "marginal" and "marginal filter" in repr(result) and not result.notes
    assert np.abs(result.log_z - exact["log_z"])[np.abs(exact["log_z"]) < 5].max() < 0.03
    assert result.log_likelihood == pytest.approx(exact["log_likelihood"][-1], abs=0.1)


@pytest.mark.parametrize("level", [3, 1e5])
def test_a_poisson_of_ones_own_equals_its_twin_even_far_from_the_prior(level):
    x = np.random.default_rng(0).poisson(level * np.exp(0.01 * np.maximum(np.arange(300) - 150, 0)))
    own, twin = (detect(x, model).to_frame() for model in (OWN_COUNTS, COUNTS))
    assert np.abs(own["log_z"] - twin["log_z"])[twin["log_z"].abs() < 5].max() < 0.05
    # A forecast comes from 256 draws.
    errors = ((own["forecast"] - twin["forecast"]) / twin["forecast_sd"])[5:]
    assert abs(errors.mean()) < 3 / 16 / 300**0.5 and errors.std() < 1.2 / 16
    assert (own["forecast_sd"] / twin["forecast_sd"])[5:].mean() == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize(
    ("own", "twin", "dynamic"),
    [
        (Noise(stats.norm(), ar=0.6), Gaussian(ar=[0.6]), None),
        (Noise(stats.norm(), (-50, 50)), Gaussian((-50, 50)), Jump(by=(2, 30))),
        ((Noise(stats.norm()), Noise(stats.norm(0, 3), 5.0)), (Gaussian(), Gaussian(5.0, 3.0)), None),
    ],
    ids=["lags", "jumps", "channels"],
)
def test_lags_jumps_and_channels_equal_their_twins(own, twin, dynamic):
    x = drifting(twin, dynamic).simulate(150, seed=1).x
    ours, theirs = (
        detect(x, drifting(observation, dynamic), 99, "marginal", recurring=True) for observation in (own, twin)
    )
    assert ours.filter == "marginal" and ours.alarms
    assert ours.log_likelihood == pytest.approx(theirs.log_likelihood, abs=0.05)
    assert [alarm.index for alarm in ours.alarms] == [alarm.index for alarm in theirs.alarms]


@pytest.mark.parametrize("law", [stats.laplace(), stats.cauchy(), stats.gumbel_r()], ids=lambda law: law.dist.name)
def test_kinks_heavy_tails_and_skew_match_a_large_bootstrap_run(law):
    model = drifting(Noise(law, (-0.5, 0.5)))
    x = model.simulate(50, seed=2, max_changes=1).x
    result, large = detect(x, model, np.inf), detect(x, model, np.inf, "bootstrap", 30_000)
    assert result.filter == "marginal"
    assert np.abs(result.log_z - large.log_z)[np.abs(large.log_z) < 4].max() < 0.15


class Global(Noise):
    def sample(self, theta, past, rng):
        return np.random.normal(theta["mean"])


@pytest.mark.parametrize(
    ("observation", "reason"),
    [
        (Noise(TwoModes()), "two modes"),
        (Squared(0.0, 0.3), "two modes"),
        (Noise(Outliers(0.1), (-5, 5)), "too narrow a peak"),
        (Noise(Outliers(1e-6), (-5, 5)), "too narrow a peak"),
        (Noise(stats.uniform(-2, 4)), "sharp edge"),
        (Global(stats.norm()), "np.random"),
    ],
)
def test_a_density_that_no_gaussian_fits_goes_to_guided_with_a_note(observation, reason):
    model = drifting(observation)
    result = detect([0.5, 1.0], model)
    assert result.filter == Detector(model).filter == "guided" and reason in result.notes[0]
    with pytest.raises(ModelError, match=f"{reason}.*Use guided"):
        detect([0.5], model, filter="marginal")


def test_a_number_of_particles_or_lags_still_mean_sampled_particles():
    assert detect([1, 2], drifting(Noise(stats.norm(), ar=0.5))).filter == "guided"
    assert detect([1, 2], OWN_COUNTS, n_particles=30_000).filter == "guided"
    assert detect([1, 2], OWN_COUNTS, filter="marginal", n_particles=40).filter == "marginal"


def test_a_stream_a_restart_and_particles_itself_give_the_same(tmp_path):
    x = COUNTS.simulate(200, seed=3).x
    whole, detector = detect(x, OWN_COUNTS), Detector(OWN_COUNTS)
    steps = [detector.update(value) for value in x[:100]]
    detector.save(tmp_path / "state")
    detector = Detector.load(tmp_path / "state", OWN_COUNTS)
    steps += [detector.update(value) for value in x[100:]]
    assert pd.DataFrame([step.to_dict() for step in steps]).equals(
        whole.to_frame().iloc[:, 1:-1].reset_index(drop=True)
    )
    smc = particles.SMC(fk=cdm_smc.Marginal(OWN_COUNTS, x), N=17, collect=[cdm_smc.Shiryaev()])
    smc.run()
    assert [reading.log_z for reading in smc.summaries.shiryaev] == pytest.approx(whole.log_z)


def test_a_density_that_fails_leaves_the_detector_as_it_was():
    detector = Detector(OWN_COUNTS)
    detector.update(3)
    with pytest.raises(ValueError, match="math domain"):
        detector.update(-1)
    assert detector.update(4).log_z == detect([3, 4], OWN_COUNTS).log_z[1]


def test_a_checkpoint_that_began_under_guided_goes_on_under_it(here):
    x = cdm_smc.load_model("WaitingTimes").simulate(40, seed=1).x
    flags = "--model", f"{ROOT}/models/waiting_times.py", "--checkpoint", "state"
    pd.DataFrame({"x": x[:20]}).to_csv("x.csv", index=False)
    alarms_of("x.csv", *flags, "--filter", "guided")
    pd.DataFrame({"x": x}).to_csv("x.csv", index=False)
    done = command("detect", "x.csv", *flags)
    assert done.exit_code == 0 and "20 new rows" in done.output and "guided filter" in done.output
