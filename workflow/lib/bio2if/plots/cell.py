"""A cell's kinetics and steady I-V curve on one page: the picture of `bio2if check`."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bio2if.cells import equations
from bio2if.cells.cell import Cell
from bio2if.plots import style
from bio2if.units import Array

_MOST_COLUMNS = 4
_IV_CURVE_TOP = -40.0  # mV; above it the spike's currents would dwarf those around rest


def kinetics_figure(cell: Cell) -> Figure:
    """Draw each gated channel's steady states above its time constants, then the I-V curve."""
    V = np.linspace(-100.0, 40.0, 281) + cell.voltage_shift
    kinetics = equations.gate_kinetics(cell, V)
    gated = [name for name, channel in cell.channels.items() if channel.gates or channel.schemes]

    places = len(gated) + 1  # the last is the I-V curve's
    columns = min(places, _MOST_COLUMNS)
    rows = math.ceil(places / columns)
    figure = style.page(height=3.1 * rows + 0.3, width=max(2.0 * columns, 4.0))
    figure.suptitle(style.escape_math(f"Kinetics of {cell.name}"))
    grid = figure.add_gridspec(2 * rows, columns)

    for place, name in enumerate(gated):
        row, column = divmod(place, columns)
        upper = figure.add_subplot(grid[2 * row, column])
        lower = figure.add_subplot(grid[2 * row + 1, column])
        _draw_channel(upper, lower, cell, name, V, kinetics)
    row, column = divmod(len(gated), columns)
    _draw_iv_curve(figure.add_subplot(grid[2 * row : 2 * row + 2, column]), cell, V)
    return figure


def _draw_channel(
    upper: Axes,
    lower: Axes,
    cell: Cell,
    name: str,
    V: Array,
    kinetics: dict[str, tuple[Array, Array]],
) -> None:
    """Draw the steady states of a channel's gates and schemes, and below their time constants."""
    channel = cell.channels[name]
    for label, gate in channel.gates.items():
        steady_state, tau = kinetics[f"{label}_{name}"]
        (line,) = upper.plot(V, steady_state, label=label)
        if not gate.instantaneous:
            lower.semilogy(V, tau, color=line.get_color())
    for label in channel.schemes:
        open_share, tau = equations.scheme_kinetics(cell, name, label, V)
        (line,) = upper.plot(V, open_share, label=label)
        lower.semilogy(V, tau, color=line.get_color(), linewidth=0.7)
    if not lower.lines:
        lower.text(0.5, 0.5, "instantaneous", ha="center", transform=lower.transAxes)
        lower.set(xlim=V[[0, -1]], yticks=[])
    upper.set(title=name, ylabel="Steady state")
    upper.legend()
    lower.set(xlabel=style.VOLTAGE, ylabel="Time constant (ms)")


def _draw_iv_curve(ax: Axes, cell: Cell, V: Array) -> None:
    subthreshold = V[V <= cell.voltage_shift + _IV_CURVE_TOP]
    currents = equations.channel_currents(cell, equations.steady_state(cell, subthreshold))
    ax.plot(subthreshold, currents.sum(axis=1))
    style.draw_zero_line(ax)
    ax.set(title="Steady I-V curve", xlabel=style.VOLTAGE, ylabel=style.IONIC)
