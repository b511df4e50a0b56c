"""The Shiryaev statistic Z = P(changed since the last alarm) / P(not changed), as a `particles` collector."""

from typing import Any, ClassVar, NamedTuple

import particles
from particles.collectors import Collector

from cdm_smc.detection.alarms.alarm import Alarm
from cdm_smc.detection.alarms.rule import AlarmRule
from cdm_smc.detection.loops import particle_table
from cdm_smc.kernel.clock import ALARMED
from cdm_smc.kernel.particles import MarginalParticles
from cdm_smc.kernel.table import empty_table, log_odds
from cdm_smc.model.sampler import StateSampler
from cdm_smc.support.arrays import Array
from cdm_smc.support.errors import InputError


class Reading(NamedTuple):
    """What `Shiryaev` collects at one step."""

    log_z: float
    alarm: Alarm | None


def check_recurring(process: StateSampler, recurring: bool) -> None:
    """Refuse recurring changes for `auto`, which has no such model."""
    if recurring and process.keeps_alternatives:
        raise InputError(
            "recurring is for declared models. auto's hazards are weights for its alarms, and its estimates allow for "
            "recurring changes already. Leave the option out, or give a model."
        )


class Shiryaev(Collector):
    """Raises alarms in a filter that you run yourself with `particles.SMC`.

    It is a `particles` collector, for any `FeynmanKac` whose `ssm` is a `ChangeDynamicModel`. At each step it appends a
    named pair `(log_z, alarm)` to `smc.summaries.shiryaev`. Z is the odds of a change since the last alarm, and `alarm`
    is an `Alarm` or None. After an alarm, all particles keep their weights and count as unchanged again. `Bootstrap`
    has an example.

    Args:
        threshold: An alarm is raised when Z passes this number.
        rule: "shiryaev" compares all of Z with the threshold. "multi" waits until one new regime's part of Z passes it.
        recurring: With False, a particle changes at most once between two alarms, as in the paper. With True the model
            is left as it is, and Z is the odds of at least one change since the last alarm.
    """

    signature: ClassVar[dict[str, Any]] = {"threshold": 99.0, "rule": "shiryaev", "recurring": False}
    summary_name = "shiryaev"

    def __init__(self, threshold: float = 99.0, rule: str = "shiryaev", recurring: bool = False) -> None:
        super().__init__(threshold=threshold, rule=rule, recurring=recurring)
        self.alarm_rule = AlarmRule(threshold, rule)
        #: The sampled particles as they stood before any alarm of the last step.
        self.table: Array | None = None

    def fetch(self, smc: particles.SMC) -> Reading:
        """Return what `particles` collects at this step.

        :meta private:
        """
        return self.read(smc, smc.t)

    def read(self, smc: particles.SMC, t: int) -> Reading:
        """Return log Z at step `t` and any alarm. After an alarm, reset the particles to unchanged.

        :meta private:
        """
        process, x = smc.fk.ssm.process, smc.X
        check_recurring(process, self.recurring)
        if isinstance(x, MarginalParticles):
            x.let_changes_recur(self.recurring)
            table = x.state.table
        else:
            if not self.recurring:
                process.lock_changed(x)
            if self.table is None:
                self.table = empty_table(len(x), len(process.tracked), process.channels)
            table = self.table
            particle_table.write_weights(table, x, smc.wgts.lw)
            particle_table.write_state(table, process, x, t)
        log_z = log_odds(table)
        alarm = self.alarm_rule.judge(table, log_z, process, t)
        if alarm and isinstance(x, MarginalParticles):
            x.state.clock[ALARMED] = 1
        elif alarm:
            process.announce(x, smc.fk.ssm.regime_names.index(alarm.regime), smc.W)
        return Reading(log_z, alarm)
