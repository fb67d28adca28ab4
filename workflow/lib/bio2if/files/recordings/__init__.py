"""Current-clamp recordings.

`reading` hands each file to the reader of its format, which returns the file's signals. `channels`
picks the voltage and the current, `scales` finds their units, `assembly` joins the sweeps into a
Dataset, and `checks` refuses what cannot be a current clamp.
"""
