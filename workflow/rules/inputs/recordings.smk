"""The inputs and parameters of the rules in recordings.smk."""

from bio2if.errors import unknown_name
from bio2if.study.pipeline.patterns import local_files, match_files, stimulus_files
from bio2if.study.pipeline.records import digest_content
from bio2if.study.pipeline.repositories import is_plain_folder


def recorded_cell(wildcards):
    if wildcards.name not in settings.recordings:
        raise KeyError(f"recordings: {unknown_name('cell', wildcards.name, settings.recordings)}")
    return settings.recordings[wildcards.name]


def recording_origin(wildcards):
    entry = recorded_cell(wildcards)
    patterns = sorted(set(flatten_files(entry.files)))
    return {"source": repository_source(entry), "commit": entry.commit, "patterns": patterns}


def recording_origin_digests(wildcards):
    """A commit pins a repository's files, but not those of a plain folder."""
    origin = recording_origin(wildcards)
    digests = {}
    if is_plain_folder(origin["source"]):
        for pattern in origin["patterns"]:
            digests |= {file: digest_content(file) for file in match_files(pattern, origin["source"])}
    return digests


def training_and_test_files(wildcards):
    """Local patterns are filled in here, so that a file that comes, goes or is renamed counts."""
    entry = recorded_cell(wildcards)
    if entry.repository:
        return entry.files
    return {part: local_files(patterns) for part, patterns in entry.files.items()}


def recording_inputs(wildcards):
    if recorded_cell(wildcards).repository:
        return [f"results/recordings/{wildcards.name}/files"]
    files = flatten_files(training_and_test_files(wildcards))
    files += stimulus_files(files)
    return [local(file) for file in dict.fromkeys(files)]
