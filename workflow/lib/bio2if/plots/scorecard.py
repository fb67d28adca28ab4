"""A reduced neuron's scorecard on one page."""

import textwrap

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from bio2if.errors import InputError
from bio2if.plots import style
from bio2if.plots.recorded import recorded_figure
from bio2if.plots.size_comparison import draw_trade
from bio2if.reduction.base import Neuron
from bio2if.scoring.summaries import summaries


def _draw_cell(ax: Axes, card: xr.Dataset) -> None:
    """Draw a cell's sections from above, each as thick as it is, with a bar of their scale."""
    pieces = card["shape"].values
    ends = pieces[:, :4].reshape(-1, 2, 2)
    low, size = ends.min(axis=(0, 1)), max(np.ptp(ends, axis=(0, 1)).max(), 3 * pieces[:, 4].max())
    widths = np.maximum(pieces[:, 4] * 130 / size, 0.3)  # the panel is about 130 points wide
    ax.add_collection(LineCollection(list(ends), linewidths=widths, colors=style.CELL))
    bar, y = 10 ** np.floor(np.log10(size / 2)), low[1] - 0.15 * size
    ax.plot([low[0], low[0] + bar], [y, y], color="k", linewidth=1.5)
    ax.annotate(f"{bar:g} µm", (low[0] + bar, y), (4, 0), textcoords="offset points", va="center")
    ax.set_aspect("equal", "datalim")
    ax.set_title(f"{int(card['compartments'])} compartments")
    ax.margins(0.05)
    ax.axis("off")


def _draw_traces(ax: Axes, card: xr.Dataset, prefix: str, top: float) -> None:
    time = card[f"{prefix}time"].values
    for k, (side, colour) in enumerate(style.SIDES.items()):
        V = np.minimum(card[f"{prefix}V_{side}"], top)
        ax.plot(time, V, color=colour, linewidth=0.9 - 0.3 * k, label=side.capitalize())
        spikes = time[card[f"{prefix}spikes_{side}"].values > 0]
        ax.plot(spikes, np.full(len(spikes), top + 8 - 4 * k), "|", color=colour, markersize=6)
    ax.set(xlabel=style.TIME, ylabel=style.VOLTAGE)


def scorecard_figure(neuron: Neuron) -> Figure:
    """Draw unseen traces, Γ, the voltage error, the f-I curves and the trade under the verdict."""
    if (card := neuron.scorecard) is None:
        raise InputError("this neuron has no scorecard; bio2if.reduce makes one")
    if "md_star" in card:
        return recorded_figure(card, neuron.name, neuron.structure.summary())
    facts = "".join(
        f"{title} {card[f'{name}_reduced'].item():{form}}{unit} (cell "
        f"{card[f'{name}_biophysical'].item():{form}}); "
        for title, name, form, unit in (
            ("type", "type", "", ""),
            ("onset", "onset_current", ".4g", " µA/cm²"),
        )
        if f"{name}_reduced" in card
    )
    facts += f"firing pattern right at {float(card['pattern_agreement']):.0f} % of currents."
    lines = (
        card.attrs["reasons"],
        f"{card.attrs['method'].capitalize().removesuffix('s')} fit: {neuron.structure.summary()}.",
        facts[0].upper() + facts[1:],
        *summaries(card),
    )
    text = "\n".join(textwrap.fill(line, 108) for line in lines)
    rows = "MTT;GEF" if "shape" in card else "TTR;GEF" if "rebound_time" in card else "TTT;GEF"
    rows += ";ABC" * ("trade_variables" in card)
    figure, axes = style.verdict_page(neuron.name, card.attrs["verdict"], text, rows)
    trace = axes["T"]
    if "shape" in card:
        _draw_cell(axes["M"], card)

    top, levels = neuron.spike_threshold + 6, np.arange(card.sizes["level"])
    _draw_traces(trace, card, "", top)
    trace.set_title("Unseen noise, middle level (spikes cut off, and marked above)")
    if "R" in axes:
        _draw_traces(axes["R"], card, "rebound_", top)
        axes["R"].set_title("A step down, and its release")
    if "A" in axes:
        draw_trade([axes[key] for key in "ABC"], card)
    for k, (side, colour) in enumerate(style.SIDES.items()):
        rates = card[f"rate_{side}"].sortby("current")
        axes["F"].plot(rates["current"], rates, "o-" if k == 0 else "x--", color=colour)
    axes["F"].set(
        xlabel=style.APPLIED,
        ylabel=style.RATE,
        title=f"f-I error {float(card['fi_error']):.1f} %"
        if card["fi_error"].notnull()
        else "No steady firing",
    )
    axes["F"].margins(x=0.04)
    if card["fi_error"].isnull():
        axes["F"].set_ylim(-0.5, 10)

    ticks = [
        f"{mean:.3g}\n±{sd:.3g}"
        for mean, sd in zip(card["noise_mean"].values, card["noise_sd"].values, strict=True)
    ]
    for key, name, label in (
        ("G", "gamma", "Γ (±2 ms)"),
        ("E", "voltage_error", "Subthreshold error (mV, RMS)"),
    ):
        bars = axes[key].bar(levels, card[name], 0.6, color=style.REDUCED)
        axes[key].bar_label(
            bars,
            fmt="%.2f",
            fontsize=7,
            label_type="center" if card[name].min() > 0.2 * card[name].max() > 0.1 else "edge",
        )
        axes[key].set(
            xticks=levels, xticklabels=ticks, xlabel="Noise, mean ± sd (µA/cm²)", ylabel=label
        )
        axes[key].margins(x=0.08, y=0.1)
        axes[key].tick_params(axis="x", labelsize=7)
    axes["G"].plot(
        levels,
        card["gamma_twin"],
        "D",
        color=style.CELL,
        label="Cell with 1 % more capacitance, against itself",
    )
    if "conductance_gamma" in card:
        at, gamma = len(levels), float(card["conductance_gamma"])
        bar = axes["G"].bar(at, gamma, 0.6, color=style.REDUCED)
        axes["G"].bar_label(
            bar, fmt="%.2f", fontsize=7, label_type="center" if gamma > 0.2 else "edge"
        )
        axes["G"].plot(at, card["conductance_gamma_twin"], "D", color=style.CELL)
        axes["G"].set_xticks([*levels, at], [*ticks, "syn-\napses"])
        errors = [*card["gamma_error"].values, float(card["conductance_gamma_error"])]
        axes["G"].errorbar(
            [*levels, at], [*card["gamma"].values, gamma], errors, fmt="none", color="k"
        )
    axes["G"].set(ylim=(min(0, float(card["gamma"].min())), 1.05), title="Spike times")
    axes["E"].set_title("Voltage")
    style.legend_below(figure, (axes[key] for key in "TGA" if key in axes))
    return figure
