"""Writes results for other programs: CSV, JSON, Excel and STDF."""
