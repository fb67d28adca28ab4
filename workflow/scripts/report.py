"""Write the HTML report, and its summary for the terminal."""

from _library import running

from bio2if.files.outputs import write_text
from bio2if.study.pipeline.pages import write_report

snakemake = globals()["snakemake"]

with running(snakemake):
    lines = write_report(
        snakemake.params.config,
        snakemake.output.page,
        with_search=snakemake.params.with_search,
        left_out=snakemake.params.left_out,
    )
    print(*lines, sep="\n")
    write_text("".join(f"{line}\n" for line in lines), snakemake.output.summary)
