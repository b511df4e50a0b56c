"""What can be said of a series after detection, as plain data. Each file answers one question.

`status.py`, `outlook/` and `posterior.py` need only a `SeriesDetector`, and so serve a live series too. `whole.py`
holds a series with all its rows, which `segments.py`, `smoothing.py` and `diagnosis.py` need. `partition.py` finds the
segments. A diagnosis judges the `forecast_errors.py`, and takes its wording from `advice.py`.
`incidents/` groups the alarms of many series.

A new answer, about one series or several, is a function here that returns plain data. A method in `api/` offers it.
"""
