"""The time to a limit: coverage, accuracy and width, beside a straight line; and what an answer costs.

python -m benchmarks.outlook FOLDER [--left-out]

With --left-out, each family is instead scored with the constants that suit the other families best.
"""

import itertools
import pickle
import runpy
import sys
import timeit
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
from scipy import stats
from scipy.signal import lfilter

import cdm_smc
from benchmarks import wear
from cdm_smc.analysis.outlook import prior

LEVELS = np.array([0.05, 0.5, 0.95])
#: The constants that the scores depend on most, and the values that --left-out chooses from.
CHOICES = {"STRAIGHT": (0.1, 0.25, 0.5), "USUAL_GROWTH": (2, 3.5, 6), "GROWTH_DOUBT": (0.4, 0.8, 1.2)}


def ours(result, limit, like=None):
    found = result.time_to(limit, like=like)
    return (found.interval[0], found.steps, found.interval[1]) if found.verdict == "heading" else (np.inf,) * 3


def straight_line(result, limit):
    """A least-squares line through the last quarter, as Prometheus's `predict_linear` draws, with its 90% interval."""
    x = result.series.recording.values[:, 0]
    x = x[-max(len(x) // 4, 4) :]
    fitted, covariance = np.polyfit(np.arange(len(x)) + 1 - len(x), x, 1, cov=True)
    slope, level = stats.multivariate_t(fitted, covariance, len(x) - 2, allow_singular=True, seed=0).rvs(2000).T
    steps = (limit - level) / slope
    return np.quantile(steps[steps > 0], LEVELS) if np.mean(steps > 0) >= 0.5 else (np.inf,) * 3


def questions(units, shares=(0.7, 0.8, 0.9)):
    """Return what was detected up to each share of each unit's life, the limit, and the rows that were truly left."""
    cuts = [(x, limit, reached, int(share * reached)) for x, limit, reached in units for share in shares]
    return [(cdm_smc.detect(x[: now + 1]), limit, reached - now) for x, limit, reached, now in cuts]


def score(asked, answer=ours, **options):
    """Return the three figures, and a loss that is least for true quantiles: the pinball loss of their logarithms."""
    said = np.array([answer(result, limit, **options) for result, limit, _ in asked])
    (early, median, late), truth = said.T, np.array([left for *_, left in asked])
    errors = np.log(truth[:, None] / np.clip(said, 0.1, 20 * truth[:, None]))
    widths = np.divide(late, np.maximum(early, 0.5), where=np.isfinite(early), out=np.full(len(said), np.inf))
    return {
        "covered": np.mean((early <= truth) & (truth <= late)),
        "within 1.5×": np.mean((median < 1.5 * truth) & (truth < 1.5 * median)),
        "late/early": np.median(widths),
        "loss": np.mean(np.maximum(LEVELS * errors, (LEVELS - 1) * errors) @ [5, 1, 5]),
    }


def taught(units, first=0, **when):
    """Score with every third unit, from the `first`, as an example for the others."""
    examples, others = units[first::3], [unit for number, unit in enumerate(units) if number % 3 != first]
    like = cdm_smc.Lifetimes([x for x, _, _ in examples], [limit for _, limit, _ in examples])
    return score(questions(others, **when), like=like)


def show(title, rows):
    table = {
        name: {column: "{:.2f} {:.2f} {:.1f}".format(*s.values()) for column, s in row.items()} for name, row in rows
    }
    print(f"{title}: covered, within 1.5×, late/early\n{pd.DataFrame(table).T.to_string()}\n", flush=True)


def all_scores(units):
    asked = questions(units)
    thirds = pd.DataFrame([taught(units, first) for first in range(3)])
    return {
        "straight line": score(asked, straight_line),
        "by itself": score(asked),
        "taught": dict(thirds.iloc[0]),
        "taught, by any third": dict(thirds.mean()),
        "taught, at 20% and 40%": taught(units, shares=(0.2, 0.4)),
    }


def left_out(families):
    asked, scores = {name: questions(units) for name, units in families.items()}, {}
    for values in itertools.product(*CHOICES.values()):
        with patch.multiple(prior, **dict(zip(CHOICES, values, strict=True))):
            scores[values] = {name: score(own) for name, own in asked.items()}
    losses, covered = (
        pd.DataFrame({values: {name: s[figure] for name, s in row.items()} for values, row in scores.items()})
        for figure in ("loss", "covered")
    )
    costs = {"least loss": np.log(losses), "coverage first": np.log(losses) + 10 * (0.9 - covered).clip(0)}
    best = {name: {rule: cost.drop(name).sum().idxmin() for rule, cost in costs.items()} for name in families}
    print(f"The others' best {', '.join(CHOICES)}: {best}")
    show("Left out", [(name, {rule: scores[v][name] for rule, v in chosen.items()}) for name, chosen in best.items()])


def going_nowhere(answers, folder):
    for family, series in answers["backgrounds"](folder, 0):
        verdicts = [
            cdm_smc.detect(x).time_to(np.median(x) + sign * 3 * np.ptp(np.quantile(x, [0.1, 0.9]))).verdict
            for x in series
            for sign in (1, -1)
        ]
        print(f"{family}: not heading three spreads away in {verdicts.count('not heading')} of {len(verdicts)}")


def calibration(count=1200):
    """Half of the series drift faintly towards an upper limit, which lies one to three lengths ahead.

    The others are white noise, correlated noise, or such a drift that has ended or goes the other way.
    """
    rng, said = np.random.default_rng(0), []
    for kind in rng.integers(8, size=count):
        t, noise = np.arange(length := int(10 ** rng.uniform(1.3, 3))), rng.normal(size=length)
        rate = 10 ** rng.uniform(0.7, 1.7) / length**1.5
        others = [0 * t, lfilter([0.3], [1, -0.8], rng.normal(size=length)), rate * t.clip(0, length / 2), -rate * t]
        found = cdm_smc.detect(noise + [*others, *[rate * t] * 4][kind]).time_to(
            rate * length * rng.uniform(2, 4), "upper"
        )
        said += [(found.probability, kind >= 4)] if found.verdict != "passed" else []
    table = pd.DataFrame(said, columns=["said", "true"])
    bins = pd.cut(table["said"], [-1, 0.1, 0.3, 0.5, 0.7, 0.9, 1])
    print(table.groupby(bins, observed=True).agg(said=("said", "mean"), true=("true", "mean"), cases=("true", "size")))


def cost(engines):
    def least(work):
        return min(timeit.repeat(work, number=1, repeat=15))

    rng = np.random.default_rng(0)
    noise, like = rng.normal(size=1000), cdm_smc.Lifetimes([x for x, _, _ in engines], [at for _, at, _ in engines])
    unit = least(lambda: cdm_smc.detect(noise))
    for length in (100, 1000, 10**4, 10**6):
        result = cdm_smc.detect(rng.normal(size=length) + 9 * (np.arange(length) / length) ** 3)
        alone, told = (least(lambda r=result, like=given: r.time_to(20, like=like)) / unit for given in (None, like))
        kept = len(pickle.dumps(result.series.detector.state()))
        print(
            f"{length:,} values: {alone:.1f} times detect on 1,000; {told:.1f} with 50 examples; state {kept:,} bytes"
        )


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    sys.path.insert(0, str(folder.parent))
    answers = runpy.run_path(str(folder.parent / "answers.py"))
    families = dict(answers["paths"](folder, 0))
    if "--left-out" in sys.argv:
        left_out(families)
        sys.exit()
    show("The families of answers.py", [(name, all_scores(units)) for name, units in families.items()])
    made_up = {kind.__name__: [kind(np.random.default_rng([2, seed])) for seed in range(30)] for kind in wear.FAMILIES}
    show("Made-up kinds", [(name, all_scores(units)) for name, units in made_up.items()])
    going_nowhere(answers, folder)
    calibration()
    cost(families["engines"])
