"""The virtual rig stands in for the adapter, the instruments, the wiring and the part."""
