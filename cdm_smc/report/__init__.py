"""One HTML page about many series. Whatever comes from the data is written as text."""
