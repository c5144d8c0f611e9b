"""Intervals and tests that allow for selection."""
