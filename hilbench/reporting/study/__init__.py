"""Studies over many runs: comparisons and Gage R&R."""
