"""The scorecard: how far to trust a neuron, measured on a test set that its fit never saw."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import xarray as xr

from bio2if.files.outputs import labelled_dataset
from bio2if.reduction.fast_form import FastForm
from bio2if.reduction.neuron import Neuron
from bio2if.scoring.checks import verdict
from bio2if.targets.target import Entries


class Scores(NamedTuple):
    """What a test set has measured of a neuron.

    Attributes
    ----------
    entries, attributes
        The variables and the attributes of the scorecard.
    runaway
        Whether V ever rose straight from the reset.
    gaps
        Sentences on what the data could not show, which keep the verdict from being "good".
    remarks
        Further sentences, which do not change the verdict.
    """

    entries: Entries
    attributes: dict[str, object]
    runaway: bool = False
    gaps: tuple[str, ...] = ()
    remarks: tuple[str, ...] = ()


class TestSet(ABC):
    """Inputs that no fit has seen, with the true responses of a target or of a recorded cell."""

    __test__ = False  # or pytest would take it for tests

    @abstractmethod
    def score(self, neuron: Neuron, form: FastForm | None) -> Scores:
        """Compare a neuron with the truth, and also its fast form if that is given."""


def scorecard(
    neuron: Neuron,
    test_set: TestSet,
    method: str,
    form: FastForm | None = None,
    more_entries: Entries | None = None,
) -> xr.Dataset:
    """Return a neuron's scores with their verdict.

    docs/reducing.md and docs/recordings.md define each entry. `more_entries`, such as the scores
    at other settings of its parameters, count for the verdict too.
    """
    scores = test_set.score(neuron, form)
    card = labelled_dataset(scores.entries | (more_entries or {}))
    grade, reasons = verdict(card, scores.runaway, scores.gaps)
    reasons = " ".join([reasons, *scores.remarks])
    return card.assign_attrs(method=method, verdict=grade, reasons=reasons, **scores.attributes)
