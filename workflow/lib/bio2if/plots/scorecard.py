"""A reduced neuron's scorecard on one page."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from bio2if.errors import InputError
from bio2if.plots import style
from bio2if.plots.recorded import recorded_figure
from bio2if.plots.size_comparison import comparison_panels, draw_size_comparison
from bio2if.reduction.neuron import Neuron
from bio2if.scoring.checks import is_of_recordings
from bio2if.scoring.summaries import summaries

_SPIKE_HEIGHT = 6.0  # mV above the neuron's threshold at which the traces are cut off
_MORPHOLOGY_WIDTH = 130  # points across that panel, roughly
_BAR_WIDTH = 0.6


def scorecard_figure(neuron: Neuron) -> Figure:
    """Draw the verdict over unseen traces, Γ, the voltage error, f-I curves and sizes compared."""
    card = neuron.scorecard
    if card is None:
        raise InputError("this neuron has no scorecard; bio2if.reduce makes one")
    if is_of_recordings(card):
        return recorded_figure(card, neuron.name, neuron.structure.summary())

    method = card.attrs["method"].capitalize().removesuffix("s")  # "traces" makes a "Trace fit"
    paragraphs = [
        card.attrs["reasons"],
        f"{method} fit: {neuron.structure.summary()}.",
        _steady_firing_sentence(card),
        *summaries(card),
    ]
    figure, axes = style.verdict_page(neuron.name, card.attrs["verdict"], paragraphs, _layout(card))

    ceiling = neuron.spike_threshold + _SPIKE_HEIGHT
    _draw_traces(axes["noise"], card, ceiling)
    axes["noise"].set_title("Unseen noise, middle level (spikes cut off, and marked above)")
    if "rebound" in axes:
        _draw_traces(axes["rebound"], card, ceiling, prefix="rebound_")
        axes["rebound"].set_title("A step down, and its release")
        axes["rebound"].locator_params("x", nbins=3)
    if "morphology" in axes:
        _draw_morphology(axes["morphology"], card)
    _draw_gammas(axes["gamma"], card)
    _draw_voltage_errors(axes["voltage"], card)
    _draw_fi_curves(axes["rates"], card)
    size_axes = [axes[name] for name in comparison_panels(card)]
    if size_axes:
        draw_size_comparison(axes, card)
    style.add_legend_below(figure, [axes["noise"], axes["gamma"], *size_axes[:1]])
    return figure


def _layout(card: xr.Dataset) -> list[list[str]]:
    """Return the panels of each row, for the parts that a scorecard has."""
    traces = ["noise", "noise", "noise"]
    if "rebound_time" in card:
        traces[2] = "rebound"
    scores = ["gamma", "voltage", "rates"]
    last_row = comparison_panels(card)
    if "shape" in card:  # a whole cell, whose size comparison has no costs
        if last_row:
            last_row.append("morphology")
        elif "rebound" in traces:
            last_row = [".", "morphology", "."]  # a dot stays empty
        else:
            traces[0] = "morphology"
    if not last_row:
        return [traces, scores]
    return [traces, scores, last_row + ["."] * (len(scores) - len(last_row))]


def _steady_firing_sentence(card: xr.Dataset) -> str:
    pattern = f"pattern right at {float(card['pattern_agreement']):.0f} % of currents."
    if "type_reduced" not in card:
        return f"Firing {pattern}"
    return (
        f"Type {card['type_reduced'].item()} (cell {card['type_biophysical'].item()}); "
        f"onset {card['onset_current_reduced'].item():.4g} µA/cm² "
        f"(cell {card['onset_current_biophysical'].item():.4g}); firing {pattern}"
    )


def _draw_morphology(ax: Axes, card: xr.Dataset) -> None:
    """Draw a cell's sections from above, each as thick as it is, over a scale bar."""
    pieces = card["shape"].values  # rows of x0, y0, x1, y1 and the diameter, in µm
    ends = pieces[:, :4].reshape(-1, 2, 2)
    diameters = pieces[:, 4]
    extent = max(np.ptp(ends, axis=(0, 1)).max(), 3 * diameters.max())
    widths = np.maximum(diameters * _MORPHOLOGY_WIDTH / extent, 0.3)
    ax.add_collection(LineCollection(list(ends), linewidths=widths, colors=style.CELL))

    left, bottom = ends.min(axis=(0, 1))
    bar_length = 10 ** np.floor(np.log10(extent / 2))
    bar_end = left + bar_length
    bar_y = bottom - 0.15 * extent
    ax.plot([left, bar_end], [bar_y, bar_y], color="black", linewidth=1.5)
    label = f"{bar_length:g} µm"
    ax.annotate(label, (bar_end, bar_y), xytext=(4, 0), textcoords="offset points", va="center")
    ax.set_aspect("equal", "datalim")
    ax.set_title(f"{int(card['compartments'])} compartments")
    ax.margins(0.05)
    ax.axis("off")


def _draw_traces(ax: Axes, card: xr.Dataset, ceiling: float, prefix: str = "") -> None:
    """Draw both voltages up to `ceiling`, and their spikes as ticks above it.

    `prefix` is that of the scorecard's entries.
    """
    time = card[f"{prefix}time"].values
    for side, width, tick_height in (("biophysical", 0.9, 8), ("reduced", 0.6, 4)):
        colour = style.SIDES[side]
        V = np.minimum(card[f"{prefix}V_{side}"], ceiling)
        ax.plot(time, V, color=colour, linewidth=width, label=side.capitalize())
        spikes = time[card[f"{prefix}spikes_{side}"].values > 0]
        heights = np.full(len(spikes), ceiling + tick_height)
        ax.plot(spikes, heights, "|", color=colour, markersize=6)
    ax.set(xlabel=style.TIME, ylabel=style.VOLTAGE)


def _draw_fi_curves(ax: Axes, card: xr.Dataset) -> None:
    for side, marks in (("biophysical", "o-"), ("reduced", "x--")):
        rates = card[f"rate_{side}"].sortby("current")
        ax.plot(rates["current"], rates, marks, color=style.SIDES[side])
    ax.set(xlabel=style.APPLIED, ylabel=style.RATE)
    ax.margins(x=0.04)
    if card["fi_error"].notnull():
        ax.set_title(f"f-I error {float(card['fi_error']):.1f} %")
    else:
        ax.set(title="No steady firing", ylim=(-0.5, 10))


def _noise_labels(card: xr.Dataset) -> list[str]:
    levels = zip(card["noise_mean"].values, card["noise_sd"].values, strict=True)
    return [f"{mean:.3g}\n±{sd:.3g}" for mean, sd in levels]


def _draw_bars_by_noise(ax: Axes, card: xr.Dataset, scores: xr.DataArray) -> None:
    """Draw a bar for each level of noise, with its number inside if all bars are tall enough."""
    levels = np.arange(card.sizes["level"])
    bars = ax.bar(levels, scores, _BAR_WIDTH, color=style.REDUCED)
    numbers_fit = scores.min() > 0.2 * scores.max() > 0.1
    ax.bar_label(bars, fmt="%.2f", fontsize=7, label_type="center" if numbers_fit else "edge")
    ax.set_xticks(levels, _noise_labels(card))
    ax.set_xlabel("Noise, mean ± sd (µA/cm²)")
    ax.margins(x=0.08, y=0.1)
    ax.tick_params(axis="x", labelsize=7)


def _draw_voltage_errors(ax: Axes, card: xr.Dataset) -> None:
    _draw_bars_by_noise(ax, card, card["voltage_error"])
    ax.set(title="Voltage", ylabel="Subthreshold error (mV, RMS)")


def _draw_gammas(ax: Axes, card: xr.Dataset) -> None:
    """Draw Γ as bars and the twin's as diamonds, under each noise and then under conductances."""
    _draw_bars_by_noise(ax, card, card["gamma"])
    levels = list(range(card.sizes["level"]))
    twin_label = "Twin: the cell with 1 % more capacitance"
    ax.plot(levels, card["gamma_twin"], "D", color=style.CELL, label=twin_label)
    if "conductance_gamma" in card:
        place = len(levels)
        gamma = float(card["conductance_gamma"])
        bar = ax.bar(place, gamma, _BAR_WIDTH, color=style.REDUCED)
        ax.bar_label(bar, fmt="%.2f", fontsize=7, label_type="center" if gamma > 0.2 else "edge")
        ax.plot(place, card["conductance_gamma_twin"], "D", color=style.CELL)
        ax.set_xticks([*levels, place], [*_noise_labels(card), "syn-\napses"])
        gammas = [*card["gamma"].values, gamma]
        errors = [*card["gamma_error"].values, float(card["conductance_gamma_error"])]
        ax.errorbar([*levels, place], gammas, errors, fmt="none", color="black")
    ax.set_ylim(min(0, float(card["gamma"].min())), 1.05)
    ax.set(title="Spike times", ylabel="Coincidence Γ (±2 ms)")
