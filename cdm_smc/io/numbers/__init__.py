"""Parses cells as numbers.

Start with `parsing.py`, which handles decimal marks and the spellings of a missing value. `units.py` splits off and
converts units, and `missing_codes.py` recognises numbers such as -999.
"""
