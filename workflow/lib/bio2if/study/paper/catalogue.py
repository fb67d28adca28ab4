"""The paper's figures and claims: where each stands, and what it reads. Quick to import."""

from typing import NamedTuple

# The cell, the neuron as the paper's equations have it, and the neuron with a spike duration.
MODELS = ("biophysical", "reduced", "held")
ALTERNATIVE = "alternative"  # the fit on a case's other test data
SHARED = ("data", "initial", "hankel")  # stages that all sets of parameters share


class Entry(NamedTuple):
    """A figure is the function of its name in `module`. It reads these stages of these `roles`."""

    module: str
    roles: tuple[str, ...] = ()
    extras: tuple[str, ...] = ()

    @property
    def stages(self) -> tuple[str, ...]:
        """The neuron and the `extras`."""
        return ("neuron", *self.extras)


_METHOD, _TYPES, _BURSTS = (
    f"bio2if.study.paper.{name}_figures" for name in ("method", "excitability", "bursting")
)
FIGURES = {
    "fig01_wiener_model": Entry(_METHOD),
    "fig02_one_step_clamp": Entry(_METHOD, ("type_I",)),
    "fig03_two_step_clamp": Entry(_METHOD, ("bursting",)),
    "fig04_precompensation": Entry(_METHOD),
    "fig05_test_data": Entry(_METHOD, ("type_II",), ("data",)),
    "fig06_cost_landscapes": Entry(_METHOD, ("type_II",), ("landscape",)),
    "fig07_transcritical": Entry(_TYPES, ("type_I",), ("mqif",)),
    "fig08_excitability_types": Entry(
        _TYPES, ("type_II", "type_I", "type_II_star"), ("excitability",)
    ),
    "fig09_three_timescales": Entry(_TYPES, ("three_timescales",), ("simulation", "excitability")),
    "fig10_slow_negative_conductance": Entry(_BURSTS, ("bursting",), ("bursting",)),
    "fig11_spiking": Entry(_BURSTS, ("bursting",), ("bursting",)),
    "fig12_burst": Entry(_BURSTS, ("bursting",), ("bursting",)),
    "fig13_hyperpolarisation": Entry(_BURSTS, ("bursting",), ("simulation",)),
    "fig14_mqif_types": Entry(_TYPES),
}
CLAIM_STAGES = {
    "type_II": ("excitability", "landscape"),
    "type_I": ("excitability", "mqif"),
    "type_II_star": ("excitability", "neuron"),
    "three_timescales": ("excitability", "simulation"),
    "three_timescales_star": ("excitability",),
    "bursting": ("bursting", "bursting_held"),
}
"""The stages of each role that the claims read."""
CLAIM_SECTIONS = {
    **dict.fromkeys(("1", "2", "3", "4", "5", "6", "7"), "6.1.1"),
    **dict.fromkeys(("8", "9"), "6.1.2"),
    "10": "5.3",
    **dict.fromkeys(("11", "12", "13"), "6.2"),
    "14": "7.2",
    "15": "9.3",
}
"""The section that makes each claim, as the authors' manuscript numbers them."""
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
