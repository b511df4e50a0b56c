"""Turns a table of raw cells into rows of numbers.

`layout.py` finds the header among the first rows. `columns.py` gives each column its role, with `time_columns.py` for
the time and `keys.py` for the keys of a long table. `rows.py` then parses batch after batch, and `non_data.py` sets
totals and footers aside. Before all that, `across.py` turns a table whose header holds the times into a long one.
"""
