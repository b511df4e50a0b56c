"""Whether what `auto` says is true: the coverage of its intervals, and the calibration of its probabilities.

python -m benchmarks.estimates. The series are not drawn from the estimate's own prior. Each has 300 to 3,000 values
and zero to four changes, at uniform times. A change is a jump of 2 to 20 σ, or a new slope, or the end of one. A slope
moves the level by 3 to 30 σ until the next change. Every row from the 50th counts, also those just after a change,
when no method can know of it yet.
"""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import cdm_smc

NOISES = {
    "white": lambda rng, n: rng.normal(size=n),
    "AR(1), 0.8": lambda rng, n: lfilter([0.6], [1, -0.8], rng.normal(size=n)),
    "Student-t, 3 dof": lambda rng, n: rng.standard_t(3, n) / np.sqrt(3),
}
REGIMES = np.array(["steady", "rising", "falling"])
BINS = [0, 0.1, 0.3, 0.5, 0.7, 0.9, 0.97, 1.001]


def log_uniform(rng, low, high):
    return rng.choice([-1, 1]) * np.exp(rng.uniform(np.log(low), np.log(high)))


def course(rng):
    """The level, its rate, and the row and kind of each change."""
    length = round(abs(log_uniform(rng, 300, 3000)))
    rows = np.sort(rng.choice(np.arange(60, length - 20), rng.integers(5), replace=False))
    rate, jumps, changes = np.zeros(length), np.zeros(length), []
    for row, following in zip(rows, [*rows[1:], length], strict=False):
        if rng.random() < 0.3:
            jumps[row] = log_uniform(rng, 2, 20)
        else:
            ends = rate[row] and rng.random() < 0.7
            rate[row:] = 0.0 if ends else log_uniform(rng, 3, 30) / max(following - row, 30)
        changes.append((row, "jump" if jumps[row] else REGIMES[int(np.sign(rate[row]))]))
    return np.cumsum(rate + jumps), rate, changes


def simulate(noise, runs, seed=0):
    """A table of every tenth row, one of the alarms, and one of the status at the last row."""
    rows, alarms, statuses = [], [], []
    for run in range(runs):
        rng = np.random.default_rng([seed, run])
        level, rate, changes = course(rng)
        result = cdm_smc.detect(level + noise(rng, len(level)))
        regimes = REGIMES[np.sign(rate).astype(int)]
        rows.append(result.to_frame().assign(level=level, rate=rate, regime=regimes)[50::10])
        for alarm in result.alarms:
            # An alarm is right if the latest change of its kind still holds, and no later alarm could be of it.
            start = max((row for row, kind in changes if row <= alarm.index and kind == alarm.regime), default=None)
            if alarm.regime == "jump":
                right = start is not None and start >= 2 * alarm.onset_interval[0] - alarm.index - 10
            else:
                right = alarm.regime == regimes[alarm.index]
            low, high = alarm.onset_interval
            dated = low <= start <= high if right and start is not None else np.nan
            moving = right and alarm.regime in REGIMES[1:]
            rated = alarm.rate_interval[0] <= rate[alarm.index] <= alarm.rate_interval[1] if moving else np.nan
            alarms.append((alarm.probability, right, dated, rated))
        now = result.status()
        near = abs(now.rate - rate[-1]) <= 1.645 * now.rate_sd if now.regime == regimes[-1] != "steady" else np.nan
        statuses.append((now.probability, now.regime == regimes[-1], near))
    return (
        pd.concat(rows),
        pd.DataFrame(alarms, columns=["stated", "right", "onset", "rate"], dtype=float),
        pd.DataFrame(statuses, columns=["stated", "right", "rate"], dtype=float),
    )


def coverage(rows, alarms, statuses):
    """The shares of 90% intervals that hold the truth, and the mean stated and true probabilities."""
    moving = rows[rows["rate"] != 0]
    return {
        "rows: level covered": (abs(rows["mean"] - rows["level"]) <= 1.645 * rows["mean_sd"]).mean(),
        "rows: rate covered": (abs(rows["mean_rate"] - rows["rate"]) <= 1.645 * rows["mean_rate_sd"]).mean(),
        "moving rows: rate covered": (
            abs(moving["mean_rate"] - moving["rate"]) <= 1.645 * moving["mean_rate_sd"]
        ).mean(),
        "alarms: onset covered": alarms["onset"].mean(),
        "alarms: rate covered": alarms["rate"].mean(),
        "alarms: mean probability": alarms["stated"].mean(),
        "alarms: kind right": alarms["right"].mean(),
        "status: rate covered": statuses["rate"].mean(),
        "status: mean probability": statuses["stated"].mean(),
        "status: regime right": statuses["right"].mean(),
    }


def calibration(rows):
    """By stated probability, of steady and of a direction: how often that regime held."""
    tables = {}
    for name, regimes in (("steady", REGIMES[:1]), ("rising or falling", REGIMES[1:])):
        stated = np.concatenate([rows[f"p_{regime}"] for regime in regimes])
        held = np.concatenate([rows["regime"] == regime for regime in regimes])
        groups = pd.DataFrame({"stated": stated, "true": held}).groupby(
            pd.cut(stated, BINS, right=False), observed=True
        )
        tables[name] = groups.mean().assign(rows=groups.size())
    return pd.concat(tables, axis=1)


if __name__ == "__main__":
    found = {name: simulate(noise, 400) for name, noise in NOISES.items()}
    print(pd.DataFrame({name: coverage(*tables) for name, tables in found.items()}).round(2).to_string())
    print(calibration(pd.concat([tables[0] for tables in found.values()])).round(2).to_string())
