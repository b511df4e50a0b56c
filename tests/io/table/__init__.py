"""Tests of finding a table's layout, columns and keys."""
