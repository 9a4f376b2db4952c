"""Multimeters that measure a rail's current, one file for each family."""
