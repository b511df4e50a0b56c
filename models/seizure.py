"""Models of a seizure in scalp EEG. Research software, tried on one recording: no medical device.

Each fits its baseline on a quiet stretch, with `--train`. Without that, the broad starting values
are narrowed as the data arrive.
"""

import math

from particles.distributions import Normal

from cdm_smc import ChangeDynamicModel, Drift, Gaussian, Lagged, LogNormal, Regime, StudentT


class Seizure(ChangeDynamicModel):
    """The paper's model, for one channel at 10 Hz: an AR(2) whose noise grows, then fades."""

    observation = Gaussian(sigma=LogNormal(0.0, 2.0), ar=(Normal(0.0, 0.5), Normal(0.0, 0.5)))
    regimes = (
        Regime("steady", hazard=1 / 10_000, log_sigma=Drift(rate=(-0.0033, 0.0033), noise=3e-4)),
        Regime("rising", hazard=1 / 375, log_sigma=Drift(rate=(0.0033, 0.013), noise=3e-4)),
        Regime("falling", hazard=1 / 375, log_sigma=Drift(rate=(-0.013, -0.0033), noise=3e-4)),
    )


def _regimes(rate: tuple[float, float], burst_sd: float, burst_steps: float) -> tuple[Regime, ...]:
    """The paper's hazards and γ at 100 Hz. In every regime, bursts in log σ come and fade."""
    burst = Lagged([1 - 1 / burst_steps], noise=burst_sd * math.sqrt(2 / burst_steps))
    return (
        Regime("steady", hazard=1 / 100_000, log_sigma=Drift(noise=1e-4), burst=burst),
        Regime("rising", hazard=1 / 3750, log_sigma=Drift(rate, noise=1e-4), burst=burst),
        Regime("falling", hazard=1 / 3750, log_sigma=Drift((-rate[1], -rate[0] / 3), noise=1e-4), burst=burst),
    )


class RobustSeizure(ChangeDynamicModel):
    """One channel at 100 Hz. Spikes fall in the tails of Student's t, and short bursts are no change."""

    observation = StudentT(sigma=LogNormal(0.0, 2.0), ar=[Normal(0.0, 0.5)] * 8, dof=8)
    regimes = _regimes(rate=(3.3e-4, 1.3e-3), burst_sd=0.11, burst_steps=12)


class JointSeizure(RobustSeizure):
    """Any set of channels at 100 Hz. They share the regime and its onset, each at its own rate."""

    channels = None

    def for_channels(self, count: int) -> ChangeDynamicModel:
        # A burst reaches many channels at once, but the model takes them as independent witnesses.
        # Widening the bursts with their number keeps them from being believed too soon.
        return self.replace(channels=count, regimes=_regimes((5e-5, 5e-4), 0.1 * count**0.4, 25))
