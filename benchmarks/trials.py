"""One random trial of a model on real and simulated series: what `fit_auto` learns from.

The figures are the scoreboard's, but each trial reverses, crops and coarsens the series at random, and puts the ramps
elsewhere. So a fit cannot learn the files by heart.
"""

import json
import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np

from benchmarks import families
from cdm_smc.detection.loops.compiled import CompiledLoop
from cdm_smc.detection.settings import Settings
from cdm_smc.kernel.adaptive.layout import BASELINE, SLOPE

_SIGNS = {"rising": 1, "falling": -1}


def sign(alarm):
    return _SIGNS.get(alarm.regime, 0)


class Data:
    """The series in `folder`, with scoreboard.py and cases/shapes.py from beside it. Every third is "left out"."""

    def __init__(self, folder, part):
        folder = Path(folder)
        self.board = SimpleNamespace(**runpy.run_path(str(folder.parent / "scoreboard.py")))
        self.shapes = runpy.run_path(str(folder.parent / "cases/shapes.py"))["CASES"][:6]
        self.truth = json.loads((folder / "field/truth.json").read_text())
        for name in ("calm", "normal", "faults", "wear", "marked"):
            series = self.board.turing(folder) if name == "marked" else self.board.columns(folder / f"field/{name}.csv")
            kept = [key for i, key in enumerate(series) if part == "all" or (i % 3 == 1) == (part == "left out")]
            setattr(self, name, {key: series[key] for key in kept})


class Runner:
    """The compiled filter, which can go on from a saved state."""

    def __init__(self, model):
        self.loop = CompiledLoop(model, Settings())
        self.fresh, self._summaries = self.save(), np.zeros((10_000, self.loop.width))

    def save(self):
        return self.loop.memory.copy()

    def __call__(self, x, state=None, until=lambda alarm: False):
        self.loop.rewind(self.fresh if state is None else state)
        self.loop.rule.latest[:] = -1
        x, first, alarms = np.ascontiguousarray(x, float)[:, None], self.loop.t, []
        while (done := self.loop.t - first) < len(x) and not (alarms and until(alarms[-1])):
            if alarm := self.loop.run(x[done : done + len(self._summaries)], self._summaries):
                alarms.append(alarm)
        return alarms


def trial(model, data, seed):
    run, rng, figures = Runner(model), np.random.default_rng(seed), {}
    for family in (_calm, _plants, _wear, _marked, _shapes, _simulated):
        figures |= family(run, data, rng)
    return figures


def _calm(run, data, rng):
    false, delays = 0.0, []
    for x in data.calm.values():
        x, length, state, done = x[:: rng.choice([1, -1])], len(x) // 4, None, 0
        ramp = 2 * np.ptp(np.quantile(x, [0.1, 0.9])) * np.arange(length) / length
        for start in np.sort(len(x) * rng.uniform(0.37, 0.58, 2)).astype(int):
            false += len(run(x[done:start], state))
            state, done = run.save(), start
            for way in (1, -1):
                alarms = run(x[start : start + length] + way * ramp, state, lambda a, way=way: sign(a) == way)
                delays.append((alarms[-1].index - start) / length if alarms and sign(alarms[-1]) == way else 1.3)
        false += len(run(x[done:], state))
        # Most false alarms come early, so the count for the beginning is the mean over four beginnings.
        early = min(1000, len(x) // 2)
        counts = [len(run(y[:early])) for y in (x, x[::-1], *(x[i:] for i in rng.integers(0, len(x) - early, 2)))]
        false += np.mean(counts) - counts[0]
    return {
        "calm": 1e4 * false / sum(map(len, data.calm.values())),
        "named": np.mean(np.less(delays, 1.1)),
        "delay": np.quantile(delays, [0.35, 0.5, 0.65]).mean(),
    }


def _plants(run, data, rng):
    normal, heard = [y for x in data.normal.values() for y in (x, x[::-1])], []
    for name, x in data.faults.items():
        onset, plain, way = (data.truth[name][key] for key in ("onset", "plain", "sign"))
        for first in (0, rng.integers(onset // 4)):
            heard.append(any(a.index + first >= onset and sign(a) != -way for a in run(x[first : plain + 9])))
    return {"normal": 1e4 * sum(len(run(x)) for x in normal) / sum(map(len, normal)), "faults": np.mean(heard)}


def _wear(run, data, rng):
    leads, wrong = [], []
    for name in rng.choice(list(data.wear), min(len(data.wear), 60), replace=False):
        x, way = data.wear[name], data.truth[name]["sign"]
        alarms = run(x)
        leads.append(max((len(x) - 1 - a.index for a in alarms if sign(a) == way and a.index >= 30), default=0))
        wrong.append(any(a.index < 30 or sign(a) == -way for a in alarms))
    return {
        "worn": np.mean(np.greater(leads, 0)),
        "lead": np.quantile(leads, [0.4, 0.5, 0.6]).mean(),
        "wrong": np.mean(wrong),
    }


def _marked(run, data, rng):
    scores, heard, backed = [], [], []
    for whole, marks in data.marked.values():
        step = int(rng.integers(2, 4)) if len(whole) < 200 else len(whole) // int(rng.integers(40, 110))
        coarse = whole[: len(whole) // step * step].reshape(-1, step).mean(axis=1)
        views = (
            (whole, marks, 0),
            (whole, marks, rng.integers(len(whole) // 12 + 1)),
            (whole[::-1], {who: [len(whole) - p for p in one] for who, one in marks.items()}, rng.integers(3)),
            (coarse, {who: [round(p / step) for p in one] for who, one in marks.items()}, 0),
        )
        for x, marked, first in views:
            onsets, near = [a.onset + first for a in run(x[first:]) if a.onset], max(5, len(x) // 20)
            scores.append(data.board.f1(marked, onsets))
            backed += [any(abs(o - p) <= near for one in marked.values() for p in one) for o in onsets]
            heard += [any(abs(o - p) <= near for o in onsets) for p in data.board.agreed(marked, len(x))]
    return {"F1": np.mean(scores), "heard": np.mean(heard), "backed": np.mean(backed or [0])}


def _shapes(run, data, rng):
    figures = {}
    for case, count in zip(data.shapes, (2, 2, 2, 5, 5, 2), strict=True):
        outcomes = []
        for x, _, right in (case(rng) for _ in range(count)):
            alarms, rate = run(x), run.loop.mixture().state.hypotheses[BASELINE]["means"][SLOPE]
            frame = {"mean_rate": SimpleNamespace(iloc=[rate])}
            outcomes.append(bool(right(SimpleNamespace(alarms=alarms, to_frame=frame.copy))))
        figures[case.__name__] = np.mean(outcomes)
    return figures


def _simulated(run, data, rng):
    kinds = [
        families.last_word(run(make(rng.normal(size=600))[:500])) == said for make, said in families.KINDS.values()
    ]
    trends = [run(rng.normal(size=400) + rate * np.arange(400), until=bool) for rate in (0.01, -0.02, 0.03, -0.05)]
    slow, quick = [], []
    for _ in range(5):
        run(rng.normal(size=500))
        state = run.save()
        for way in (1, -1):
            alarms = run(rng.normal(size=480) + way * 0.02 * np.minimum(np.arange(1, 481), 250), state)
            ended = any(a.regime == "steady" and a.index >= 750 for a in alarms)
            slow.append((alarms[0].index - 500 if alarms else 300, ended))
        for rate in (0.03, -0.05, 0.1, -0.2):
            alarms = run(rng.normal(size=80) + rate * np.arange(1, 81), state, bool)
            low, high = alarms[0].rate_interval if alarms else (0, 0)
            quick.append((any(sign(a) == np.sign(rate) for a in alarms), low <= rate <= high))
    return {
        "quiet": 5 * np.mean([len(run(make(rng, 2000))) for make in families.QUIET.values()]),
        "kinds": np.mean(kinds),
        "trends": np.mean([any(a.onset == 0 for a in alarms) for alarms in trends]),
        **dict(zip(("textbook", "ended", "ramps", "covered"), [*np.mean(slow, 0), *np.mean(quick, 0)], strict=True)),
    }
