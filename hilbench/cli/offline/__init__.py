"""The commands that need neither a rig nor stored results."""
