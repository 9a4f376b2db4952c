"""Virtual digital multimeters, each in series with a supply."""
