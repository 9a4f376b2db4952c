"""The virtual oscilloscopes."""
