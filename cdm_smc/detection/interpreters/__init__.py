"""Turning a filter's alarms into those for the user, and saying what a series is doing between them.

`base.py` has the interface. `particles.py` serves declared models from the filter's own particles, with the help of
`level_history.py`. `trend.py` serves `auto` from its trend estimate, with the help of `news.py`.
"""
