"""One HTML page about many series, from plain data. Whatever comes from the user's data is written as text.

`data.py` says what the page takes. `page.py` fills the template `page.html`, with the help of `drawing.py` for the
plots and `sentences.py` for the words.
"""
