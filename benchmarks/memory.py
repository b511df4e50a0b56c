"""The memory that each further key takes in `cdm-smc detect - --by host --checkpoint`, after six weeks of minutes.

python -m benchmarks.memory [noise] [daily] [weekly] [--whole]. Without a name it runs all three.

The figure is the difference in peak resident memory between two sizes of fleet, for each key. To save time, the keys
begin as copies of a few detectors that have had six weeks. The command loads them, takes six more hours and saves them.
Those hours include a midnight, at which all keys look for their cycles at once.
With --whole it takes all six weeks itself, on smaller fleets, which takes several minutes for each kind of series.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.command import measure
from cdm_smc.checkpoint.archive import Stack
from cdm_smc.checkpoint.files import load_checkpoint, save_checkpoint

DAY, SIX_WEEKS, START = 1440, 6 * 7 * 1440, 1_736_121_600
#: The minutes that the copies take.
LAST = range(SIX_WEEKS + DAY - 240, SIX_WEEKS + DAY + 120)
KINDS, ORIGINALS = ("noise", "daily", "weekly"), 2


def write(path: Path, kind: str, keys: int, minutes: range) -> Path:
    """Values with all their digits, as a rate from Prometheus has them. They pack worse than those with few."""
    rng = np.random.default_rng(minutes.start)
    with open(path, "w", encoding="utf-8") as file:
        print("time_s,host,v", file=file)
        for minute in minutes:
            cycle = 5 * (1 - np.cos(2 * np.pi * minute / DAY))
            level = 50 + cycle * {"noise": 0, "daily": 1, "weekly": minute // DAY % 7 < 5}[kind]
            time, values = START + 60 * minute, rng.normal(level, 1, keys).tolist()
            file.writelines(f"{time},h{key},{value}\n" for key, value in enumerate(values))
    return path


def follow(state: Path, kind: str, keys: int, minutes: range) -> float:
    """The command's peak memory in kB."""
    rows = write(state.with_name("rows.csv"), kind, keys, minutes)
    return 1024 * measure(rows, "--by", "host", "--checkpoint", state, live=True).megabytes


def of_copies(originals: Path, kind: str, keys: int) -> float:
    """A short run makes a checkpoint with the keys and their last rows, and its detectors are then replaced."""
    follow(state := originals.with_name(f"{keys}.state"), kind, keys, range(LAST.start - 32, LAST.start))
    young, old = load_checkpoint(state), load_checkpoint(originals).detectors
    stacks = {name: Stack(array.shape, [array]) for name, array in young.extra.items() if isinstance(array, np.ndarray)}
    copies = [old[key % len(old)] for key in range(keys)]
    save_checkpoint(state, young._replace(detectors=copies, extra=young.extra | stacks))
    return follow(state, kind, keys, LAST)


def report(folder: Path, kind: str, whole: bool) -> None:
    follow(originals := folder / "originals.state", kind, ORIGINALS, range(LAST.start))  # It also compiles the kernel.
    sizes = (100, 400) if whole else (300, 900)
    few, many = (
        follow(folder / f"{keys}.state", kind, keys, range(SIX_WEEKS)) if whole else of_copies(originals, kind, keys)
        for keys in sizes
    )
    each, stored = (many - few) / (sizes[1] - sizes[0]), (folder / f"{sizes[1]}.state").stat().st_size / sizes[1] / 1e3
    print(
        f"{kind}: {each:.0f} kB a key, from {few / 1e3:.0f} MB for {sizes[0]:,} keys and {many / 1e3:.0f} MB for "
        f"{sizes[1]:,}; {stored:.0f} kB a key in the checkpoint"
    )


if __name__ == "__main__":
    for name in [name for name in KINDS if name in sys.argv] or KINDS:
        with tempfile.TemporaryDirectory() as temporary:
            report(Path(temporary), name, "--whole" in sys.argv)
