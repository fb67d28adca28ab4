"""The paper's figures and claims: where each stands in the paper, and which results it reads.

A *role* is the part that a case plays in the paper, such as "type_I". A *stage* is one of a case's
result files, such as "excitability". Snakemake imports this, so it imports no numerical library.
"""

from typing import NamedTuple

MODELS = ("biophysical", "reduced", "held")
"""The cell, the neuron as the paper writes it, and that with its reset held for a spike's time."""

ALTERNATIVE = "alternative"
"""The set of parameters that is fitted on a case's other test data."""

SHARED_STAGES = ("data", "initial", "hankel")
"""The stages that come before the fit, and so are the same for all sets of parameters."""


def stage_path(stage: str, parameter_set: str) -> str:
    """Return the file of a stage, from the folder of its case."""
    return f"{stage}.nc" if stage in SHARED_STAGES else f"{parameter_set}/{stage}.nc"


def input_name(role: str, stage: str, parameter_set: str) -> str:
    """Return the name that a stage's file has among the inputs of a rule."""
    return f"{role}__{stage}" if stage in SHARED_STAGES else f"{role}__{parameter_set}_{stage}"


class FigureSource(NamedTuple):
    """The `module` whose function of the same name draws a figure, and the results it reads."""

    module: str
    roles: tuple[str, ...] = ()
    further_stages: tuple[str, ...] = ()

    @property
    def stages(self) -> tuple[str, ...]:
        """The stages that are read of each role. The neuron always is."""
        return ("neuron", *self.further_stages)


_METHOD = "bio2if.study.paper.method_figures"
_EXCITABILITY = "bio2if.study.paper.excitability_figures"
_BURSTING = "bio2if.study.paper.bursting_figures"

FIGURES = {
    "fig01_wiener_model": FigureSource(_METHOD),
    "fig02_one_step_clamp": FigureSource(_METHOD, ("type_I",)),
    "fig03_two_step_clamp": FigureSource(_METHOD, ("bursting",)),
    "fig04_precompensation": FigureSource(_METHOD),
    "fig05_test_data": FigureSource(_METHOD, ("type_II",), ("data",)),
    "fig06_cost_landscapes": FigureSource(_METHOD, ("type_II",), ("landscape",)),
    "fig07_transcritical": FigureSource(_EXCITABILITY, ("type_I",), ("mqif",)),
    "fig08_excitability_types": FigureSource(
        _EXCITABILITY, ("type_II", "type_I", "type_II_star"), ("excitability",)
    ),
    "fig09_three_timescales": FigureSource(
        _EXCITABILITY, ("three_timescales",), ("simulation", "excitability")
    ),
    "fig10_slow_negative_conductance": FigureSource(_BURSTING, ("bursting",), ("bursting",)),
    "fig11_spiking": FigureSource(_BURSTING, ("bursting",), ("bursting",)),
    "fig12_burst": FigureSource(_BURSTING, ("bursting",), ("bursting",)),
    "fig13_hyperpolarisation": FigureSource(_BURSTING, ("bursting",), ("simulation",)),
    "fig14_mqif_types": FigureSource(_EXCITABILITY),
}

SLOW_RESPONSE_WINDOWS = {"biophysical": (4.0, 10.0), "reduced": (0.5, 4.0)}
"""The ms after the clamp step of Figure 10 and claim 11 that show the slow response.

The cell's sodium transient comes first, whereas the reduced model's fast response takes no time.
"""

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
    **dict.fromkeys(("15a", "15b", "15c", "15d", "15e"), "9.3"),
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
"""The figures that show each claim. Claims 15a to 15e have none: they are rows of Table 1."""


def claim_number(claim: str) -> str:
    """Return the number with which a claim's text starts, such as "7" or "15a"."""
    return claim.partition(".")[0]
