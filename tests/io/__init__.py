"""The habits of real exports: each gives the series that was written, or a note or a question."""
