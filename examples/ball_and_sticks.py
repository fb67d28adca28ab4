"""A soma with squid channels, and two passive dendrites that hold most of the membrane."""

from neuron import h

soma = h.Section(name="soma")
soma.L = soma.diam = 20
soma.insert("hh")
soma.gnabar_hh = 0.25
soma.gkbar_hh = 0.05

dendrites = [h.Section(name=name) for name in ("apical", "basal")]
for dendrite, end, length, diameter in zip(dendrites, (1, 0), (400, 200), (2, 1.5), strict=True):
    dendrite.connect(soma(end))
    dendrite.L = length
    dendrite.diam = diameter
    dendrite.nseg = 7
    dendrite.Ra = 150
    dendrite.insert("pas")
    dendrite.g_pas = 5e-5
    dendrite.e_pas = -65
