"""`hilbench grade`: which faults would a plan, on one wiring, let through?"""
