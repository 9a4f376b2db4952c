"""This package models the rails, wires and relays around the part."""
