"""The paper's figures: where each is drawn, and which results it needs. Quick to import."""

from typing import NamedTuple


class Entry(NamedTuple):
    """A figure is the function of its name in `module`; it needs the cases in these `roles`."""

    module: str
    roles: tuple[str, ...] = ()
    extras: tuple[str, ...] = ()


_METHOD, _TYPES, _BURSTS = (
    f"bio2if.paper.{name}_figures" for name in ("method", "excitability", "bursting")
)
FIGURES = {
    "fig01_wiener_model": Entry(_METHOD),
    "fig02_one_step_clamp": Entry(_METHOD, ("type_I",)),
    "fig03_two_step_clamp": Entry(_METHOD, ("bursting",)),
    "fig04_precompensation": Entry(_METHOD),
    "fig05_test_data": Entry(_METHOD, ("type_II",)),
    "fig06_cost_landscapes": Entry(_METHOD, ("type_II",), ("landscape",)),
    "fig07_transcritical": Entry(_TYPES, ("type_I",)),
    "fig08_excitability_types": Entry(_TYPES, ("type_II", "type_I", "type_II_star")),
    "fig09_three_timescales": Entry(_TYPES, ("three_timescales",)),
    "fig10_slow_negative_conductance": Entry(_BURSTS, ("bursting",), ("bursting",)),
    "fig11_spiking": Entry(_BURSTS, ("bursting",), ("bursting",)),
    "fig12_burst": Entry(_BURSTS, ("bursting",), ("bursting",)),
    "fig13_hyperpolarisation": Entry(_BURSTS, ("bursting",)),
    "fig14_mqif_types": Entry(_TYPES),
}
CLAIM_FIGURES = {
    **dict.fromkeys(("1", "2", "3", "5", "6", "7"), (8,)),
    "4": (7,),
    "8": (9,),
    "9": (8, 9),
    "10": (6,),
    "11": (10,),
    "12": (11,),
    "13": (12, 13),
    "14": (14,),
}
"""The figures that show each claim; the others are rows of Table 1."""
