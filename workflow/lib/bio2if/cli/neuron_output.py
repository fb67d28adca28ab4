"""What `reduce` and `fit` both write: a neuron's file, and its scorecard as a picture beside it."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from bio2if.cli import options, terminal

if TYPE_CHECKING:
    from bio2if.reduction.neuron import Neuron


def _scorecard_picture(output: Path) -> Path:
    return output.with_name(f"{output.stem}_scorecard.png")


def require_neuron_output(output: Path, force: bool, inputs: Sequence[str]) -> None:
    """Refuse now if either file could not be written after the fit."""
    options.require_output(output, "reduced neuron", (".nc",), force, inputs)
    options.require_output(_scorecard_picture(output), "scorecard", options.PICTURE_SUFFIXES, force)


def write_neuron_output(neuron: "Neuron", output: Path, force: bool) -> None:
    """Save a neuron, and draw and print its scorecard."""
    from bio2if.plots.scorecard import scorecard_figure
    from bio2if.plots.style import save

    picture = _scorecard_picture(output)
    neuron.save(output, force)
    save(scorecard_figure(neuron), picture, kind="scorecard")
    terminal.show_scorecard(neuron)
    terminal.say(f"Wrote {output} and {picture}")
