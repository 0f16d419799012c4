"""The floor-field cellular automaton, with or without an attacker.

Read `model` for the parameters, `equations` for the choice of a cell, and `step` and `attacker` for
the loop that moves everyone. `engine` sets up the `arrays` of a run, and `shortcuts` reads them.
"""
