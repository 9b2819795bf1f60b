"""A real CSV to a cross-validated model and held-out predictions, in three commands."""

import contextlib
import io
import json
import tempfile

from benchmarks.harness import header, in_new_process, options, peak_bytes, row, timed

COMMANDS = (
    "convert train.csv flights.zarr --target arr_delay --missing impute --ignore rownames "
    "--ignore arr_time --ignore air_time --categorical month --categorical hour "
    "--cross origin:dest --cross month:day:origin --min-count 20",
    "cross-validate flights.zarr --intercept --standardize --min-ratio 0.001 -o model.zarr",
    "predict model.zarr test.csv -o predictions.csv",
)


def write_tables(folder, scale, seed):
    from benchmarks.real_workloads import flights_table

    table = flights_table().sample(frac=min(scale, 1), random_state=seed)
    table[len(table) // 5 :].to_csv(f"{folder}/train.csv", index=False)
    table[: len(table) // 5].to_csv(f"{folder}/test.csv", index=False)


def run(folder, command):
    """What the command prints, and its peak memory."""
    from bigconic._cli import main

    printed = io.StringIO()
    with contextlib.chdir(folder), contextlib.redirect_stdout(printed):
        try:
            main([*command.split(), "--json"])
        except SystemExit as ending:
            if ending.code:
                raise RuntimeError(f"bigconic {command} ended with {ending.code}") from None
    return json.loads(printed.getvalue()), peak_bytes()


def main():
    given = options(__doc__, memory="200MB")
    shown = (
        "rows",
        "columns",
        "status",
        "passes",
        "nonzeros",
        "error",
        "squared_error",
        "r_squared",
    )
    with tempfile.TemporaryDirectory() as folder:
        in_new_process(write_tables, folder, given.scale, given.seed)
        header("command", "seconds", "peak, MB", "it prints")
        for command in COMMANDS:
            line = f"{command} --memory {given.memory}"
            seconds, (facts, peak) = timed(lambda line=line: in_new_process(run, folder, line))
            facts = {name: facts[name] for name in shown if name in facts}
            texts = (
                f"{n} {v:.4g}" if isinstance(v, float) else f"{n} {v}" for n, v in facts.items()
            )
            row(f"`{command.split()[0]}`", seconds, peak // 10**6, ", ".join(texts))


if __name__ == "__main__":
    main()
