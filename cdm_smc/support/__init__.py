"""Helpers that know nothing of change detection: errors, notes, text, arrays, safe writing and parallel work."""
