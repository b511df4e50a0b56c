"""What `auto` says on real series that played no part in choosing its priors.

python -m benchmarks.left_out FOLDER. It scores as answers.py beside FOLDER does, on the plant's other variables.
"""

import runpy
import sys
from pathlib import Path

import pandas as pd

if __name__ == "__main__":
    folder = Path(sys.argv[1])
    sys.path.insert(0, str(folder.parent))
    answers = runpy.run_path(str(folder.parent / "answers.py"))
    used = {name.split()[-1] for name in pd.read_csv(folder / "field/normal.csv")}
    plant = pd.read_csv(folder / "plant/d00.csv").filter(regex="^xm")
    series = [column.to_numpy() for name, column in plant.items() if name not in used]
    print(f"{len(series)} variables")
    print(pd.Series(answers["score_states"](answers["state"], series) | answers["score_alarms"](series)).round(2))
