"""From the NMODL of a NEURON section to a `Cell`, by running its code on symbols.

1. `source` parses a .mod file.
2. `interpreter` runs its statements, so that each variable ends as a formula.
3. `mechanism` runs the blocks in NEURON's order, which gives one time step.
4. `dynamics` turns the steps of all mechanisms into differential equations.
5. `channels` recognises gates and channels in those, and `assembly` writes the cell's fields.
"""
