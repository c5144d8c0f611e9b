"""Certified paths in few passes over the blocks.

The data has n rows, p columns and B strips of rows, the largest model has k columns, and a pass
serves K fits: 100 for a path, and up to 600 with five folds. M is ``client_memory``, in bytes.

The route for many columns is taken if n < 20 min(p, M / 8n), or if p > n and M >= 800 n. A pass
costs 2 n p K operations. It moves 8 K (n + B p) bytes to check, or up to M to fetch; y moves once,
as 24 n bytes.

The route for many rows is taken otherwise, or once the columns no longer fit. A pass costs
2 n (p + k) K operations, and about 5 n k^2 for each fold. It moves 8 B K (p + k^2) bytes, and for a
quantile 500 K k^2 more; y moves once, as 32 n bytes, and so does a sample of at most M / 2.

However small M is, the sums of a pass may take 16 MB, and its sampled rows 32 MB on the workers.
"""
