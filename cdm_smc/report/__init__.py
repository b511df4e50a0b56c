"""One HTML page about many series, from plain data. Whatever comes from the user's data is written as text.

`data.py` says what the page takes. `page.py` fills the template `page.html`: with the headline and lists of
`opening.py`, the table of `overview.py`, the plots of `drawing.py` and `ticks.py`, and the words of `sentences.py`.
"""
