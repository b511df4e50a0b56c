"""Saving detectors to a file and loading them, in every format that was ever released.

`files.py` saves and loads, through `archive.py`. Each `format_N.py` reads an older format. For the command, `run.py`
keeps a checkpoint up to date with the help of `journal.py`, whose rows `recovery.py` reads after a kill. After a
restart, `resumption.py` tells a source's new rows from its old ones. For each key, `seen.py` remembers the rows so far,
and `matching.py` recognises them.
"""
