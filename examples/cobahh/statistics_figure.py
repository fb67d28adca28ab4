"""Rates and interval statistics of the networks, and the figure that compares them."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

SETTLING = 100.0  # ms at the start that no statistic counts
STYLES = {
    "converged": ("Cells, converged step", "#222222"),
    "usual": ("Cells, 0.1 ms", "#0072B2"),
    "reduced": ("Reduced, 0.1 ms", "#D55E00"),
}
_RASTER_NEURONS = 60
_RASTER_DURATION = 500.0  # ms, at the end of a run


@dataclass
class Run:
    """A network's spikes in ms, and the seconds that it took."""

    neuron: np.ndarray
    time: np.ndarray
    size: int
    duration: float
    seconds: float

    def __post_init__(self) -> None:
        late = self.time >= SETTLING
        counts = np.bincount(self.neuron[late], minlength=self.size)
        ordered = self.time[late][np.argsort(self.neuron[late], kind="stable")]
        trains = np.split(ordered, np.cumsum(counts)[:-1])
        intervals = [np.diff(train) for train in trains]
        self.rates = 1000 * counts / (self.duration - SETTLING)
        self.intervals = np.concatenate(intervals)
        self.cvs = np.array([isi.std() / isi.mean() for isi in intervals if len(isi) > 2])

    def summary(self) -> dict[str, float]:
        """Return the mean rate in Hz, the mean CV of neurons with four spikes, and the time."""
        return {"rate": self.rates.mean(), "cv": self.cvs.mean(), "seconds": self.seconds}


def draw(runs: dict[str, Run], path: Path) -> None:
    """Draw a raster of each network, above their distributions of rate, interval and CV."""
    figure = Figure(figsize=(9.5, 5.6), layout="constrained")
    rasters, (rates, intervals, cvs) = figure.subplots(2, 3)
    for ax, (name, run) in zip(rasters, runs.items(), strict=True):
        label, colour = STYLES[name]
        start = max(run.duration - _RASTER_DURATION, 0)
        shown = (run.neuron < _RASTER_NEURONS) & (run.time >= start)
        ax.plot(run.time[shown], run.neuron[shown], "|", color=colour, markersize=2.2, mew=0.6)
        numbers = "{rate:.1f} Hz, CV {cv:.2f}, run in {seconds:.3g} s".format(**run.summary())
        ax.set_title(f"{label}\n{numbers}", fontsize=10)
        ax.set(xlabel="Time (ms)", xlim=(start, run.duration), ylim=(-1, _RASTER_NEURONS))
        line = {"histtype": "step", "color": colour, "label": label}
        rates.hist(run.rates, np.linspace(0, 250, 26), log=True, **line)
        intervals.hist(run.intervals, np.geomspace(1, 1000, 61), log=True, **line)
        cvs.hist(run.cvs, np.linspace(0, 4, 25), **line)
    rasters[0].set_ylabel("Neuron")
    rates.set(xlabel="Rate (Hz)", ylabel="Neurons")
    intervals.set(xlabel="Interspike interval (ms)", ylabel="Intervals", xscale="log")
    cvs.set(xlabel="CV of a neuron's intervals", ylabel="Neurons")
    for ax in figure.axes:
        ax.spines[["top", "right"]].set_visible(False)
    figure.legend(*rates.get_legend_handles_labels(), loc="outside lower center", ncols=3)
    figure.savefig(path, dpi=150)
