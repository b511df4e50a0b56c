"""`cdm-smc serve`: an exporter that reads series from Prometheus, and publishes what `auto` finds in them.

A *watch* is one query with its settings. Its values lie on a grid: *step* number n is at n times the watch's step
length after 1970, so every run asks for the same times.

`config.py` reads the watch file, and `exporter.py` runs one `Follower` (`follower.py`) for each watch, in a thread.
A follower gets values from `reader.py`, which asks Prometheus through `client.py`. It writes them to the journal in
`store.py`, and gives them to a `WatchState` (`state.py`). That has a `WatchedSeries` (`series.py`) for each series, and
`schedule.py` says whose estimates to renew. `web.py` serves the results, as `metrics.py` and `page.py` format them.
`labels.py` identifies series and names them, and `past.py` gives the page their past.
"""
