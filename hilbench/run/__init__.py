"""Takes one unit from power-on to its stored verdict. Nothing here imports pytest."""
