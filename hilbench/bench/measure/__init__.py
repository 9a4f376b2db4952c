"""The measurement procedures that the bench offers to a test."""
