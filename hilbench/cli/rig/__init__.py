"""The commands that use a rig, or set one up."""
