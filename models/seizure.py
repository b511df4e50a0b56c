"""Models of a seizure in scalp EEG. Research software, tried on one recording: no medical device."""

from particles.distributions import LogNormal, Normal

from cdm_smc import ChangeDynamicModel, Drift, Gaussian, Regime


class Seizure(ChangeDynamicModel):
    """The paper's model, for one channel at 10 Hz: an AR(2) whose noise grows, then fades.

    The paper fits the baseline on a quiet stretch, as `--train` does. Without it, the broad
    starting values below are narrowed as the data arrive.
    """

    observation = Gaussian(sigma=LogNormal(0.0, 2.0), ar=(Normal(0.0, 0.5), Normal(0.0, 0.5)))
    regimes = (
        Regime("steady", hazard=1 / 10_000, log_sigma=Drift(rate=(-0.0033, 0.0033), noise=3e-4)),
        Regime("rising", hazard=1 / 375, log_sigma=Drift(rate=(0.0033, 0.013), noise=3e-4)),
        Regime("falling", hazard=1 / 375, log_sigma=Drift(rate=(-0.013, -0.0033), noise=3e-4)),
    )
