"""One reader for each file format. Each gives a `Table` of cells, and `choice.py` picks the reader."""
