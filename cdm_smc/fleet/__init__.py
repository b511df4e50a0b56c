"""Detection on all series of one file or stream, whether they are its columns or the keys of a long table.

Start with `runner.py`. It keeps a `SourceSeries` for each, with its names, times and unit. `batching.py` and
`backlog.py` make many series fast, and `capacity.py` says how many fit into memory. `calibration.py` finds their
thresholds, and `misfits.py` notices a model that does not fit them. `moves.py` measures their alarms for incidents.
"""
