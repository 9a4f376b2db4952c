"""Virtual bench supplies."""
