"""The options of a detector, checked."""

import numbers
from dataclasses import dataclass

from particles.resampling import rs_funcs

from cdm_smc.detection.alarms import check_rule
from cdm_smc.errors import InputError, whole_number
from cdm_smc.filters.choice import FilterLike

MOST_PARTICLES = 10_000_000
#: `particles` also has a scheme that is wrong on purpose, for its own tests.
SCHEMES = tuple(name for name in rs_funcs if name != "idiotic")


@dataclass(frozen=True)
class Settings:
    """`Detector` describes each."""

    threshold: float = 99.0
    filter: FilterLike = None
    n_particles: int | None = None
    seed: int = 0
    train: int = 0
    downsample: int = 1
    period: int | None = None
    rule: str = "shiryaev"
    resampling: str = "systematic"
    ess_threshold: float = 0.5

    def __post_init__(self) -> None:
        check_rule(self.threshold, self.rule)
        if self.resampling not in SCHEMES:
            raise InputError(f"resampling must be one of {', '.join(SCHEMES)}, not {self.resampling!r}.")
        if not isinstance(self.ess_threshold, numbers.Real) or not 0 <= float(self.ess_threshold) <= 1:
            raise InputError(f"ess_threshold is a share of the particles, from 0 to 1, not {self.ess_threshold!r}.")
        checked = {
            "threshold": float(self.threshold),
            "ess_threshold": float(self.ess_threshold),
            "seed": whole_number("seed", self.seed, 0),
            "train": whole_number("train", self.train or 0, 0),
            "downsample": whole_number("downsample", self.downsample, 1, 100_000),
        }
        if self.n_particles is not None:
            checked["n_particles"] = whole_number("The number of particles", self.n_particles, 2, MOST_PARTICLES)
        if self.period is not None:
            checked["period"] = whole_number("period", self.period, 2, 1_000_000)
        vars(self).update(checked)

    def check_length(self, rows: int) -> None:
        """Refuse a whole series that would end before it is monitored."""
        if self.train and rows <= self.train:
            raise InputError(f"Training takes {self.train:,} rows, and there are only {rows:,}. Train on fewer.")
        if self.period and rows <= 2 * self.period:
            raise InputError(
                f"A period of {self.period:,} takes {2 * self.period:,} rows to learn, and there are only {rows:,}."
            )
