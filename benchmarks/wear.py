"""Made-up series that run to a limit, of kinds that the real data lacks. `outlook.py` scores on them.

Each family takes a NumPy generator and returns `(values, limit, reached)`. `reached` is the row, counted from 0, at
which the level without measurement noise first reaches the limit. Randomness in the process itself, such as bursts
or steps, is part of that level. The parameters imitate real data from memory and are not fitted to it.
"""

import numpy as np
from scipy.signal import lfilter


def _around(rng, centre, spread):
    """Draw a log-normal number with the given median, kept within two standard deviations."""
    return centre * np.exp(spread * np.clip(rng.normal(), -2, 2))


def _ar1(rng, n, sd, memory):
    """Draw stationary AR(1) noise with the standard deviation `sd`."""
    shocks = rng.normal(0, sd, n)
    shocks[1:] *= np.sqrt(1 - memory**2)
    return lfilter([1], [1, -memory], shocks)


def _finish(level, values, limit, jumps=False):
    """Find the first crossing, between rows unless the level jumps, and drop the readings after it."""
    past = (level - limit) * np.sign(limit - level[0])
    row = np.flatnonzero(past >= 0)[0]
    reached = row if jumps else row - past[row] / (past[row] - past[row - 1])
    return np.asarray(values[: row + 1], float), float(limit), float(reached)


def _wear(rng, life, sd):
    """Add up break-in, steady and final wear, in millimetres, with a rate that wanders a little."""
    n = int(1.5 * life)
    age = np.r_[0, np.cumsum(np.exp(_ar1(rng, n - 1, 0.15, np.exp(-20 / life))))] / life
    start, early, steady = rng.uniform(0.01, 0.04), rng.uniform(0.05, 0.09), rng.uniform(0.05, 0.10)
    level = start + early * (1 - np.exp(-age / rng.uniform(0.03, 0.09))) + steady * age
    level += (0.3 - start - early - steady) * age ** rng.uniform(3.5, 8)
    return _finish(level, level + rng.normal(0, sd, n), 0.3)


def tool_wear(rng):
    """A cutting tool's flank wears fast, then slowly, then fast again over about 300 cuts."""
    return _wear(rng, _around(rng, 300, 0.17), 0.0015)


def tool_wear_sparse(rng):
    """The same flank wear is measured under a microscope only 15 to 25 times."""
    while True:
        values, limit, reached = _wear(rng, rng.uniform(14, 24), 0.005)
        if 15 <= len(values) <= 25:
            return values, limit, reached


def battery(rng):
    """A lithium cell like NASA's fades to 1.4 Ah and regains a little capacity for a few cycles after each rest."""
    n, life, start = 300, rng.uniform(100, 165), rng.uniform(1.83, 2.03)
    age = np.arange(n) / life
    bend, delay = rng.uniform(-0.9, 0.6), rng.uniform(0.03, 0.2)
    fade = np.expm1(bend * (age - delay * (1 - np.exp(-age / delay)))) / bend
    level = start - (start - 1.39) * fade / np.interp(1, age, fade)
    rests = np.cumsum(rng.integers(7, 26, n))
    rests, gains = rests[rests < n], np.zeros(n)
    gains[rests] = np.minimum(rng.lognormal(np.log(0.035), 0.6, len(rests)), 0.13)
    level += lfilter([1], [1, -rng.uniform(0.7, 0.87)], gains)
    return _finish(level, level + rng.normal(0, 0.004, n), 1.4)


def bearing(rng):
    """A bearing's vibration RMS stays flat for a random time, then grows unevenly and becomes noisier."""
    life, onset, base = _around(rng, 900, 0.22), rng.uniform(0.45, 0.85), _around(rng, 0.4, 0.15)
    n = int(1.5 * life)
    damage = np.maximum(np.arange(n) / life - onset, 0) / (1 - onset)
    bend = rng.uniform(1.5, 4.5)
    growth = np.expm1(bend * damage) / np.expm1(bend)
    # The first spall raises the vibration for a while, until its edges are worn smooth.
    spall = rng.uniform(0, 0.5) * np.exp(-(((damage - 0.25) / 0.15) ** 2)) * np.minimum(damage / 0.1, 1)
    level = base + (2.5 - base) * growth + spall
    noise = _ar1(rng, n, 1, 0.5) * (0.03 + 0.09 * np.minimum(damage, 1))
    return _finish(level, level * np.exp(noise), 2.5)


def laser(rng):
    """A laser's operating current rises by 10% as a gamma process whose rate differs from unit to unit."""
    while True:
        rate, shape = _around(rng, 0.39, 0.23), rng.uniform(4, 8)
        level = np.r_[0, np.cumsum(rng.gamma(shape, rate / shape, 120))]
        values, limit, reached = _finish(level, level + rng.normal(0, 0.04, len(level)), 10)
        if 17 <= len(values) <= 40:
            return values, limit, reached


def disk(rng):
    """A disk fills to 90% through daily writes and random bursts, and a clean-up sometimes frees part of it."""
    n, start = 20000, rng.uniform(25, 45)
    rate = (90 - start) / _around(rng, 2300, 0.15)
    writes = 0.5 * rate * (1 + 0.8 * np.sin(2 * np.pi * (np.arange(n) / 24 + rng.random())))
    bursts = (rng.random(n) < 0.02) * rng.lognormal(-0.5, 1, n) * 0.5 * rate / 0.02
    writes += lfilter([0.4], [1, -0.6], bursts)
    cleaned = (rng.random(n) < 1 / 500) * rng.uniform(0.1, 0.5, n)
    level, removable = np.full(n, start), 0.0
    for row in range(1, n):
        # Only half of what is written can ever be deleted.
        freed = cleaned[row] * removable
        removable += 0.5 * writes[row] - freed
        level[row] = level[row - 1] + writes[row] - freed
    return _finish(level, level + _ar1(rng, n, 0.08, 0.7), 90, jumps=True)


def memory_leak(rng):
    """A process leaks memory in steps at random times until it holds 2048 MB."""
    n, start = 6000, rng.uniform(300, 650)
    life, steps = _around(rng, 800, 0.15), rng.uniform(20, 60)
    leaks = rng.gamma(3 * rng.poisson(steps / life, n - 1), (2048 - start) / steps / 3)
    level = start + np.r_[0, np.cumsum(leaks)]
    return _finish(level, level + _ar1(rng, n, 5, 0.6), 2048, jumps=True)


def corrosion(rng):
    """Corrosion deepens ever more slowly, like a square root or an exponential approach, until it is 1 mm deep."""
    life, start = _around(rng, 150, 0.22), rng.uniform(0, 0.06)
    age = np.arange(int(life) + 3) / life
    if rng.random() < 0.5:
        shape = age ** rng.uniform(0.4, 0.65)
    else:
        bend = rng.uniform(1.2, 2.4)
        shape = np.expm1(-bend * age) / np.expm1(-bend)
    level = start + (1 - start) * shape
    return _finish(level, level + _ar1(rng, len(age), 0.012, 0.3), 1)


def crack(rng):
    """A fatigue crack grows from about 9 mm to 45 mm by Paris's law and is measured with noise 40 to 80 times."""
    while True:
        start, power, rate = _around(rng, 9, 0.08), rng.uniform(2.7, 3.8) / 2, _around(rng, 0.155, 0.18)
        level = [start]
        for toughness in np.exp(_ar1(rng, 80, 0.12, 0.8)):
            # This integrates the law exactly over one interval.
            rest = (level[-1] / 9) ** (1 - power) - (power - 1) * rate / 9 / toughness
            level.append(9 * rest ** (1 / (1 - power)))
            if level[-1] >= 45:
                break
        if level[-1] >= 45 and 40 <= len(level) <= 80:
            return _finish(np.array(level), level + rng.normal(0, 0.3, len(level)), 45)


def sensor_drift(rng):
    """A sensor's offset drifts as a Wiener process, read with AR(1) noise, rounding and a few outliers."""
    n = 5000
    level = rng.normal(0, 0.25) + np.cumsum(rng.normal(_around(rng, 0.01, 0.17), 0.035, n))
    outliers = (rng.random(n) < 0.01) * rng.choice([-1, 1], n) * rng.uniform(0.7, 2.5, n)
    return _finish(level, np.round(level + _ar1(rng, n, 0.12, rng.uniform(0.5, 0.85)) + outliers, 1), 5)


FAMILIES = (tool_wear, tool_wear_sparse, battery, bearing, laser, disk, memory_leak, corrosion, crack, sensor_drift)
