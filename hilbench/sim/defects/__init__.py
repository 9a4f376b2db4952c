"""These modules define the `--sim` keys that describe a part, and read their values."""
