"""Utilities that the other folders share. They import no other folder, and can be read in any order.

- Messages: `errors.py`, `notes.py`, `text.py`, `progress.py`, and `library_warnings.py` for other libraries' warnings.
- Files: `atomic.py` replaces them safely, `locking.py` locks them, and `paths.py` checks and names them.
- Running work: `parallel.py` spreads tasks over threads, processes or Dask, and `scripts.py` imports users' files.
- Numbers: `arrays.py` and `randomness.py`.
"""
