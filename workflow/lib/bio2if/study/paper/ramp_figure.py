"""The figure of how a case's fitted parameters depend on the ramp of its test data."""

from collections.abc import Mapping

import pandas as pd
from matplotlib.figure import Figure

from bio2if.plots import style

_PARAMETER_LABELS = {
    "C": "$C$ (µF/cm²)",
    "tau_f": r"$\tau_f$ (ms)",
    "tau_s": r"$\tau_s$ (ms)",
    "V_s_reset": "$V_{s,r}$ (mV)",
}


def draw_ramp_figure(
    fits: pd.DataFrame, published: pd.DataFrame, titles: Mapping[str, str]
) -> Figure:
    """Draw each parameter on each ramp, with a row a case and Table 1's value as a line."""
    cases = list(dict.fromkeys(fits["case"]))
    figure = style.page(0.4 + 1.6 * len(cases))
    if not cases:
        figure.text(0.5, 0.5, "No case has other_ramps.", ha="center", va="center")
        return figure

    axes = figure.subplots(len(cases), len(_PARAMETER_LABELS), squeeze=False, sharey="row")
    for row, case in zip(axes, cases, strict=True):
        case_fits = fits[fits["case"] == case]
        ramps = [f"{fit.start:g} to {fit.stop:g}" for fit in case_fits.itertuples()]
        for ax, (parameter, label) in zip(row, _PARAMETER_LABELS.items(), strict=True):
            ax.plot(case_fits[parameter], ramps, "o", color=style.REDUCED, label="Fitted")
            for value in published.loc[published["case"] == case, parameter]:
                ax.axvline(value, color=style.DARK, linestyle="--", linewidth=0.8, label="Table 1")
            ax.set_xlabel(label)
            ax.margins(0.15)
        row[0].set_ylabel("Ramp (µA/cm²)")
        row[0].set_title(style.typeset(titles.get(case, case)), loc="left")
    style.add_legend_below(figure, axes.flat)
    return figure
