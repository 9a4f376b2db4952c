"""The virtual source-measure units."""
