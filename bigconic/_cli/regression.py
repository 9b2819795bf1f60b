"""The regression commands."""

import click

import bigconic
from bigconic._cli.flags import DataFile, Run, data_flags, run_flags
from bigconic._cli.output import finish


@click.command(
    epilog="""\b
Examples:
  bigconic lasso news.svm.gz --lam-ratio 0.01 --output x.csv
  bigconic lasso news.zarr --lam 2.5 --memory 1GB --checkpoint run.zarr"""
)
@click.option("--lam", type=float, help="The weight of the penalty.")
@click.option("--lam-ratio", type=float, help="That weight as a fraction of lam_max.")
@data_flags
@run_flags
def lasso(data: DataFile, run: Run, lam: float | None, lam_ratio: float | None) -> int:
    """Minimise ½‖Ax − b‖² + lam·‖x‖₁ for the data in FILE, a file or a store."""
    if (lam is None) == (lam_ratio is None):
        raise click.UsageError("give exactly one of --lam and --lam-ratio")
    A, b = data.load(run)
    with run.options() as options:
        if lam_ratio is not None:
            lam = lam_ratio * bigconic.lam_max(
                A, b, memory=run.memory, client=options.get("client")
            )
        return finish(bigconic.lasso(A, b, lam, **options), run, A.column_names, lam=lam)


COMMANDS = (lasso,)
