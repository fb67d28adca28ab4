"""Write the HTML report."""

from _library import running

from bio2if.files.outputs import write_text
from bio2if.study.pipeline.pages import write_report

snakemake = globals()["snakemake"]

with running(snakemake):
    given, files = snakemake.params, snakemake.output
    sweeps = list(given.config["sweeps"])
    lines = write_report(given.config, sweeps, files.page, given.searched, given.left_out)
    print(*lines, sep="\n")
    write_text("".join(f"{line}\n" for line in lines), files.summary)
