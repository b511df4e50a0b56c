"""F1 of `auto`'s onsets on the Turing Change Point Dataset (van den Burg and Williams, 2020).

python -m benchmarks.tcpd FOLDER, where FOLDER has a CSV for each series, annotations.json and published_f1.csv.
"""

import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd

import cdm_smc


def _matches(marked: set[int], found: set[int], margin: int = 5) -> int:
    free = set(found)
    for index in sorted(marked):
        if near := sorted((abs(index - other), other) for other in free if abs(index - other) <= margin):
            free.remove(near[0][1])
    return len(found) - len(free)


def f1(annotations: dict[str, list[int]], onsets: list[int]) -> float:
    marked, found = [{0, *indices} for indices in annotations.values()], {0, *onsets}
    precision = _matches(set().union(*marked), found) / len(found)
    recall = float(np.mean([_matches(one, found) / len(one) for one in marked]))
    return 2 * precision * recall / (precision + recall)


def scores(folder: Path, model: object = None) -> pd.DataFrame:
    annotations = json.loads((folder / "annotations.json").read_text())
    table = pd.read_csv(folder / "published_f1.csv", index_col=0).dropna()
    for name in table.index:
        if abs(f1(annotations[name], []) - table.loc[name, "zero"]) > 1e-3:
            raise SystemExit(f"{name}: silence does not score as published, so the score is wrong.")
        alarms = cdm_smc.detect(pd.read_csv(folder / f"{name}.csv")["value"], model).alarms
        table.loc[name, ["auto", "alarms"]] = f1(annotations[name], [a.onset for a in alarms]), len(alarms)
    table.loc["mean"] = table.mean()
    return table


if __name__ == "__main__":
    print(scores(Path(sys.argv[1])).round(3).to_string())
