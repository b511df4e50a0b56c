"""Figures, drawn with matplotlib and seaborn from plain data.

`data.py` says what they take, and `style.py` how they look. `grid.py` puts many series on one page.
"""
