"""A sweep's points, and the jobs that they are grouped into. Quick to import."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from itertools import product
from pathlib import Path

Point = dict[str, float]
POINTS_PER_JOB = {"keep": 20, "vary": 20, "refit": 1}
MANIFEST = ".points"
# Columns that a summary has even if no point could fill them, with their units (None for text).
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


def grid_points(parameters: Mapping[str, Sequence[float]]) -> list[Point]:
    """Return every combination, the last parameter changing fastest."""
    return [dict(zip(parameters, values, strict=True)) for values in product(*parameters.values())]


def identity(*points: Mapping[str, float]) -> str:
    """Return a name, fit for a path, that depends on the points' values and on nothing else."""
    text = repr(
        [sorted((name, float(value) + 0.0) for name, value in point.items()) for point in points]
    )
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def plan_batches(points: Sequence[Point], size: int, folder: Path) -> dict[str, list[Point]]:
    """Group points into batches by id, keeping the batches that `folder` has a manifest of.

    So an extended sweep runs only its new points. A batch that finishes leaves the grouping of the
    others as it was, which matters because cluster jobs each make this plan again.
    """
    wanted = {identity(point): point for point in points}
    batches = {}
    for manifest in sorted(folder.glob(f"[!.]*{MANIFEST}")):
        members = json.loads(manifest.read_text(encoding="utf-8"))
        if [point for point in members if wanted.pop(identity(point), None) is not None]:
            batches[manifest.stem] = members
    remaining = list(wanted.values())
    for start in range(0, len(remaining), size):
        batches[identity(*remaining[start : start + size])] = remaining[start : start + size]
    return batches
