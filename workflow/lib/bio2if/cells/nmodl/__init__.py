"""From the NMODL of a NEURON section to a `Cell`, by running its code on symbols."""
