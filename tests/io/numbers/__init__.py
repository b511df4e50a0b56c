"""Tests of parsing numbers."""
