"""A cell's kinetics and steady currents on one page."""

import math

import numpy as np
from matplotlib.figure import Figure

from bio2if.cells import equations
from bio2if.cells.cell import Cell
from bio2if.plots import style

_COLUMNS = 4


def kinetics_figure(cell: Cell) -> Figure:
    """Draw each gated channel's steady states above its time constants, then the I-V curve."""
    V = np.linspace(-100.0, 40.0, 281) + cell.voltage_shift
    kinetics = equations.gate_kinetics(cell, V)
    gated = {
        name: channel for name, channel in cell.channels.items() if channel.gates or channel.schemes
    }
    columns = min(len(gated) + 1, _COLUMNS)
    rows = math.ceil((len(gated) + 1) / columns)
    figure = style.page(3.1 * rows + 0.3, max(2.0 * columns, 4.0))
    figure.suptitle(style.literal(f"Kinetics of {cell.name}"))
    grid = figure.add_gridspec(2 * rows, columns)
    for k, (name, channel) in enumerate(gated.items()):
        row, column = divmod(k, columns)
        top, bottom = (figure.add_subplot(grid[2 * row + i, column]) for i in (0, 1))
        for label, gate in channel.gates.items():
            steady, tau = kinetics[f"{label}_{name}"]
            (line,) = top.plot(V, steady, label=label)
            if not gate.instantaneous:
                bottom.semilogy(V, tau, color=line.get_color())
        for label in channel.schemes:
            share, tau = equations.scheme_kinetics(cell, name, label, V)
            (line,) = top.plot(V, share, label=label)
            bottom.semilogy(V, tau, color=line.get_color(), linewidth=0.7)
        if not bottom.lines:
            bottom.text(0.5, 0.5, "instantaneous", ha="center", transform=bottom.transAxes)
            bottom.set(xlim=V[[0, -1]], yticks=[])
        top.set(title=name, ylabel="Steady state")
        top.legend()
        bottom.set(xlabel=style.VOLTAGE, ylabel="Time constant (ms)")
    row, column = divmod(len(gated), columns)
    ax = figure.add_subplot(grid[2 * row : 2 * row + 2, column])
    below = V[V <= cell.voltage_shift - 40]
    currents = equations.channel_currents(cell, equations.steady_state(cell, below))
    ax.plot(below, currents.sum(axis=1))
    ax.axhline(0, color=style.GREY, linewidth=0.6)
    ax.set(title="Steady I-V curve", xlabel=style.VOLTAGE, ylabel=style.IONIC)
    return figure
