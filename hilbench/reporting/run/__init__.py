"""The report and the files of one run."""
