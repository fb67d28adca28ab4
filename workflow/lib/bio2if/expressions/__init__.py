"""Formulas: one tree, its parser, its algebra, and a printer for each language.

A formula is written down as text, and parsed before anything is done to it.

- `tree`: the `Expression`, and how to build, walk and evaluate one.
- `parsing` and `text`: from text to the tree, and back.
- `algebra`: sums, products and the test of linearity.
- `statements`: assignments in plain arithmetic, of which a reduced neuron's step is made.
- `lowering` and `exponentials`: from a cell's formulas to such statements.
- `printers` and `native`: code for the simulators, and machine code.
"""
