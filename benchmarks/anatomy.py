"""Where the time of a step goes, and what machine code it is.

python -m benchmarks.anatomy. Each part of `auto`'s step runs alone, on the state that a series of noise has left.
"""

import re
from functools import partial
from typing import Any

import numpy as np

import cdm_smc
from benchmarks.paper import RAMP, ramps
from benchmarks.speed import race
from cdm_smc.kernel.adaptive.evidence import tabulate
from cdm_smc.kernel.choice import particles_for
from cdm_smc.kernel.compiler.extensions import signature_of
from cdm_smc.kernel.compiler.fast import jit
from cdm_smc.kernel.linear import step
from cdm_smc.kernel.particles import in_place
from cdm_smc.kernel.table import summarise_part
from cdm_smc.model.auto import history
from cdm_smc.support.arrays import Array


@jit
def weighing(model: Any, state: Any, values: Array, summaries: Array) -> None:
    for _ in values:
        tabulate(model, state)


@jit
def summarising(model: Any, state: Any, values: Array, summaries: Array) -> None:
    for summary in summaries:
        summarise_part(state.table, len(model.kinds), (4, 6), (2, 3), summary)


@jit
def learning(model: Any, state: Any, values: Array, summaries: Array) -> None:
    for value in values:
        history.update(state.history[0], model.constants[0], value[0])


def shares(count: int = 20_000) -> None:
    values, auto = np.random.default_rng(0).normal(size=(count, 1)), cdm_smc.load_model().process
    summaries = (used := particles_for(auto)).advance(values)
    parts = {"the odds of each change and onset": weighing, "the summary": summarising, "learning the noise": learning}
    runs = {name: partial(part, used.arrays, used.copy().state, values, summaries) for name, part in parts.items()}
    brief = used.arrays._replace(detailed=False)
    whole = {"step": lambda: used.advance(values, brief), "detect": lambda: cdm_smc.detect(values[:, 0])}
    seconds = race(runs | whole, rounds=20)
    seconds["the rest"] = seconds["step"] - sum(seconds[name] for name in parts)
    for name in (*parts, "the rest"):
        print(f"{seconds[name] / seconds['step']:.0%} of auto's step: {name}")
    print(f"detect takes {seconds['detect'] / seconds['step']:.2f} times as long as the compiled steps alone")


def machine_code() -> None:
    """A cached function has no assembly to show, so the step is compiled once more."""
    mixture, rows, function = particles_for(RAMP.process), ramps(1), jit(step.run.function)
    function.compile(signature_of((mixture.arrays, mixture.state, rows, rows, 0.0, *in_place())))
    (code,) = function.inspect_asm().values()
    wide, scalar = (
        len(re.findall(rf"\bv?(?:add|sub|mul|div|sqrt|fn?m\w+){kind}", code)) for kind in (r"pd\b.*%[yz]mm", r"sd\b")
    )
    print(f"x86 arithmetic in MeanRamp's step: {wide} instructions on 256 bits or more, {scalar} scalar")


if __name__ == "__main__":
    shares()
    machine_code()
