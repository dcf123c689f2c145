"""The controller's printed board, made from tools/circuit/circuit.txt with KiCad 6.

The modules that import pcbnew run under the system's Python, for which Debian installs it.
"""
