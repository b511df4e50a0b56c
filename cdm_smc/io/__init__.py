"""Reads files and streams into rows that have a time, a key and numeric values.

Read the modules in the order that the data takes:

1. `options.py` has what a user can say about a file, and `limits.py` how large it may be.
2. `formats/` turns bytes into a `Table` of raw cells, which `cells.py` defines. A new file format goes there.
3. `table/` chooses the columns and parses their cells, with the help of `numbers/`, `time/` and `words.py`.
4. `source.py` ties these together, and is what the rest of the package opens. It keeps a file's rows in `spool.py`.
5. `summary.py` says what was read.

`recording.py` and `frames.py` give a whole file as arrays and as a DataFrame. `sequences.py` checks data that is passed
from Python, `foreign.py` converts that of polars and Arrow, and `indexing.py` finds its times. `marks.py` reads
the marks that `cdm-smc fit` learns from.
"""
