"""Bench supplies, one file for each family."""
