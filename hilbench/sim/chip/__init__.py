"""The virtual part, written from its datasheets."""
