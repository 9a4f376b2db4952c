"""The report on a lot: its yield and its distributions."""
