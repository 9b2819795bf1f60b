"""Run every benchmark in turn, or those named, and print the tables that docs/ shows."""

import argparse
import subprocess
import sys
import time
from pathlib import Path

FOLDER = Path(__file__).parent
NOT_RUN = {"run_all", "huge_store", "pdlp_peer"}


def scripts():
    runnable = (p for p in FOLDER.glob("*.py") if '"__main__"' in p.read_text(encoding="utf-8"))
    return sorted(path.stem for path in runnable if path.stem not in NOT_RUN)


def run(name):
    print(f"\n## benchmarks/{name}.py", flush=True)
    start = time.perf_counter()
    code = subprocess.call([sys.executable, str(FOLDER / f"{name}.py")])
    print(f"\n{name} took {time.perf_counter() - start:.0f} s", file=sys.stderr)
    return code == 0


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"any of: {', '.join(scripts())}")
    if failed := [name for name in parser.parse_args().names or scripts() if not run(name)]:
        sys.exit(f"These failed: {', '.join(failed)}")
