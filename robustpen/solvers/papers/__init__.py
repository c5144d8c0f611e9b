"""The published algorithms, one module each, and the steps that they share."""
