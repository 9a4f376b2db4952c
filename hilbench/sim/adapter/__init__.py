"""The virtual FT232H."""
