"""Tests of reading files. Each export gives the series that was written, or a note or a question."""
