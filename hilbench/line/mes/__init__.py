"""Asks a factory's MES whether a unit may be tested, and sends it each stored run."""
