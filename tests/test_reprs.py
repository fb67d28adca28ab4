"""How models print."""

from support import connor_stevens, published


def test_reprs_are_short():
    assert repr(connor_stevens()) == "<Cell 'connor_stevens': channels Na, K, A, L>"
    assert (
        repr(published("gA47")) == "<ReducedNeuron 'connor_stevens': 2 variables, V_max = -40.0 mV>"
    )
