"""Captures that were saved as text, with a row for each sample."""
