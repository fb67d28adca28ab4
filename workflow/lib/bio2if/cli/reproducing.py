"""`bio2if reproduce`."""

import typer


def reproduce(context: typer.Context) -> None:
    """Run the workflow in the current folder. Further arguments go to Snakemake."""
    from bio2if.study.pipeline.launch import run_workflow

    raise typer.Exit(run_workflow(context.args))
