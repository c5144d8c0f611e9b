"""Robust penalised regression: exact, certified and fast."""
