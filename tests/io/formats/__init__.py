"""Tests of the readers of each file format."""
