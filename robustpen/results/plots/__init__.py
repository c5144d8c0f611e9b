"""The plots. Import them only when one is asked for: Matplotlib is slow to import."""
