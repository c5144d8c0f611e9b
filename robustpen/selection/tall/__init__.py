"""What makes cross-validation cheap on a table with many rows."""
