"""Saving detectors to a file and loading them, in every format that was ever released.

`files.py` saves and loads, through `archive.py`. Each `format_N.py` reads an older format. For the command, `run.py`
keeps a checkpoint up to date with the help of `journal.py`. After a restart, `restart.py` tells the rows that are new
from those that `seen.py` remembers.
"""
