"""Parses cells as times, and sorts rows by time.

`dates.py` parses the text of one cell, and `kinds.py` tells with it whether a cell is a time. What one cell leaves open
is inferred from the whole column, by `calendars.py`, `language.py` and `packed.py`. `times.py` builds on these to parse
a column, and `stamps.py` does so for times passed one by one. `time_format.py` writes times back as the source would.
`order.py` sorts a series, and `clock_change.py` keeps it from mixing up the hour that comes twice in autumn.
`headings.py` recognises a header whose names are times.
"""
