"""The search for the rows that belong together: the start of MM, and its scale."""
