"""Has one reader for each file format. Each returns a `Table` of raw cells.

Start with `choice.py`, which picks the reader from a file's first bytes; a new format is added there.

- Text is decoded and split by `lines.py` and `encodings.py`, and CSV and its like are read by `delimited.py`,
  with `splitting.py` for the cells and `skipping.py` for the lines that are not rows.
- JSON is parsed by `json_text.py`, for `json_lines.py`, `prometheus.py` and, for any other shape, `json_documents.py`.
- `workbook.py` reads xlsx, and `binary.py` Parquet, npy and EDF.
"""
