"""How often the 90% interval of `time_to` holds the truth.

python -m benchmarks.outlook FOLDER
"""

import runpy
import sys
from pathlib import Path

import numpy as np

import cdm_smc


def show(name, cases):
    """Each case has the values so far, a limit, and the steps that it truly takes."""
    found = [(cdm_smc.detect(x).time_to(limit), truth) for x, limit, truth in cases]
    heading = [(one, truth) for one, truth in found if one.probability >= 0.5]
    early, late = np.mean([(truth < one.interval[0], truth > one.interval[1]) for one, truth in heading], axis=0)
    ratio = np.median([one.steps / truth for one, truth in heading])
    print(
        f"{name}: heading there {len(heading) / len(found):.0%}; of those, covered {1 - early - late:.0%}, "
        f"came sooner {early:.0%}, median estimate {ratio:.2f} times the truth"
    )


def ramps(count=600):
    rng = np.random.default_rng(1)
    for _ in range(count):
        rate = rng.choice([-1, 1]) * 10 ** rng.uniform(-2, -0.7)
        length, ahead = round(rng.uniform(4, 15) / abs(rate)), rng.integers(50, 500)
        yield (
            rng.normal(size=300 + length) + rate * np.maximum(np.arange(300 + length) - 299, 0),
            rate * (length + ahead),
            ahead,
        )


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    show("straight ramps", ramps())
    wear = runpy.run_path(str(folder.parent / "scoreboard.py"))["columns"](folder / "field/wear.csv").values()
    knee = runpy.run_path(str(folder.parent / "cases/shapes.py"))["smooth_knee"]
    knees = [knee(np.random.default_rng(seed))[0] for seed in range(20)]
    for ahead in (30, 10):
        show(f"wear, {ahead} rows before the level at failure", [(x[: -ahead - 2], x[-5:].mean(), ahead) for x in wear])
    for ahead in (100, 20):
        show(f"smooth knee, {ahead} rows before its end", [(x[:-ahead], x[-1], ahead) for x in knees])
