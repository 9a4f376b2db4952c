"""Work that needs no rig: saved captures and the bytes that firmware sends."""
