"""Linear programs as matrices, and the one place that talks to HiGHS."""
