"""The active-set Newton solvers: the defaults for every loss but the quantile lasso."""
