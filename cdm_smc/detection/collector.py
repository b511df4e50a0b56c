"""The Shiryaev statistic Z = P(changed since the last alarm) / P(not changed), as a `particles` collector."""

from typing import Any, ClassVar, NamedTuple

import particles
from particles.collectors import Collector

from cdm_smc.arrays import Array
from cdm_smc.detection.alarms import Alarm, blank_alarm, check_rule, no_alarm_yet, read_alarm
from cdm_smc.filters import cloud
from cdm_smc.filters.kernel.alarm import judge
from cdm_smc.filters.kernel.layout import ALARMED
from cdm_smc.filters.kernel.table import NEW_REGIME, empty_table
from cdm_smc.filters.mixture import Mixture


class Reading(NamedTuple):
    log_z: float
    alarm: Alarm | None


class Shiryaev(Collector):
    """Collects `(log_z, alarm)` at each step, in `smc.summaries.shiryaev`.

    An alarm is raised when Z passes `threshold` (h); with `rule="multi"`, when one new regime's part
    of Z does. All particles then keep their weights and count as unchanged again. It serves any
    `FeynmanKac` whose `ssm` is a change-dynamic model. `Bootstrap` has an example.
    """

    signature: ClassVar[dict[str, Any]] = {"threshold": 99.0, "rule": "shiryaev"}
    summary_name = "shiryaev"

    def __init__(self, threshold: float = 99.0, rule: str = "shiryaev") -> None:
        super().__init__(threshold=threshold, rule=rule)
        self._rule = check_rule(threshold, rule)
        #: The sampled particles as they stood before any alarm of the last step.
        self.table: Array | None = None
        self.latest = no_alarm_yet()

    def fetch(self, smc: particles.SMC) -> Reading:
        return self.read(smc, smc.t)

    def read(self, smc: particles.SMC, t: int) -> Reading:
        process, x = smc.fk.ssm.process, smc.X
        if isinstance(x, Mixture):
            table = x.state.table
        else:
            if self.table is None:
                self.table = empty_table(len(x), len(process.tracked), len(process.observations))
            table = self.table
            cloud.weigh_into(table, x, smc.wgts.lw)
            cloud.describe_into(table, process, x, t)
        description = blank_alarm(process)
        log_z, raised = judge(table, *self._rule, process.rivals, len(process.regimes), t, description)
        if not raised:
            return Reading(log_z, None)
        if isinstance(x, Mixture):
            x.state.clock[ALARMED] = 1
        else:
            process.announce(x, int(description[NEW_REGIME]), smc.W)
        return Reading(log_z, read_alarm(description, process, t, self.latest))
