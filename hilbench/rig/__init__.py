"""The rig file, opening its links, the lock, the power order and switching off after a crash."""
