"""The virtual fixture: the rails, wires and relays around the part."""
