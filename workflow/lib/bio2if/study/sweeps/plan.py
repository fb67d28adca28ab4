"""A sweep's points, and the batches in which they are run, one job a batch.

Snakemake imports this while it plans a run, so it imports no numerical library.
"""

import hashlib
import json
from collections.abc import Mapping, Sequence
from itertools import product
from pathlib import Path

Point = dict[str, float]
"""The value of each swept parameter."""

POINTS_PER_JOB = {"keep": 20, "vary": 20, "refit": 1}
"""By the sweep's mode. Without a fit, a point takes less time than starting a job."""

MANIFEST_SUFFIX = ".points"
"""A finished batch leaves a manifest: a JSON file that lists its points."""

MAIN_COLUMNS = {
    "status": None,
    "type_biophysical": None,
    "type_reduced": None,
    "onset_current_biophysical": "µA/cm²",
    "onset_current_reduced": "µA/cm²",
    "bistable_width_biophysical": "µA/cm²",
    "bistable_width_reduced": "µA/cm²",
    "fi_error": "%",
    "V0": "mV",
    "Vs0": "mV",
}
"""The columns that a summary has even if no point fills them, with their units (None for text)."""


def grid_points(parameters: Mapping[str, Sequence[float]]) -> list[Point]:
    """Return every combination of the values, the last parameter changing fastest."""
    return [dict(zip(parameters, values, strict=True)) for values in product(*parameters.values())]


def id_of(*points: Mapping[str, float]) -> str:
    """Return 16 hex digits that depend on the points' values and on nothing else."""
    text = repr([_sorted_values(point) for point in points])
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def _sorted_values(point: Mapping[str, float]) -> list[tuple[str, float]]:
    # Adding 0.0 turns -0.0 into 0.0.
    return sorted((name, float(value) + 0.0) for name, value in point.items())


def plan_batches(points: Sequence[Point], size: int, folder: Path) -> dict[str, list[Point]]:
    """Return batches of `size` points by their ids, keeping those with a manifest in `folder`.

    So an extended sweep runs only its new points. A batch that finishes leaves the grouping of the
    others as it was, which matters because each job on a cluster makes this plan again.
    """
    unassigned = {id_of(point): point for point in points}
    batches = {}
    for manifest in sorted(folder.glob(f"[!.]*{MANIFEST_SUFFIX}")):
        members = json.loads(manifest.read_text(encoding="utf-8"))
        still_wanted = unassigned.keys() & {id_of(point) for point in members}
        if still_wanted:
            batches[manifest.stem] = members
        for point_id in still_wanted:
            del unassigned[point_id]

    new_points = list(unassigned.values())
    for start in range(0, len(new_points), size):
        batch = new_points[start : start + size]
        batches[id_of(*batch)] = batch
    return batches
