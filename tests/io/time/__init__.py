"""Tests of parsing times."""
