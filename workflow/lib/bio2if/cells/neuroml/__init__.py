"""A reader of NeuroML2 cells, after the standard's core types.

NeuroML is defined in LEMS, a language of component types with equations in SI units.

- `document` reads the XML, and `quantities` its numbers with units.
- `types`, `core_types` and `custom_types` describe LEMS types, and `lems` reads their formulas.
- `components` gives the variables of a type's instance as formulas of a cell.
- `gates`, `schemes`, `pools` and `membrane` make the parts of a cell file from those.
- `morphology` and `cables` read the shape.
- `reader` picks the cell, and reads it as a `single_compartment` or as a `whole_cell`.
"""
