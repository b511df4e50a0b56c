"""Print a simulated sensor log: steady, a slow rise from row 400 to 700, steady again, and a jump at row 1,000."""

import numpy as np
import pandas as pd

row = np.arange(1200)
level = 60 + 0.01 * np.clip(row - 400, 0, 300) - 2.5 * (row >= 1000)
values = level + 0.5 * np.random.default_rng(1).standard_normal(len(row))
values[150] += 6  # One spike, which is no change.
times = pd.date_range("2025-03-01", periods=len(row), freq="h")
print(pd.DataFrame({"time": times, "temperature": values.round(2)}).to_csv(index=False), end="")
