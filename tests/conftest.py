import os

# BLAS threads would fight the test processes and Dask's workers for the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

pytest_plugins = ["tests.cluster_fixture", "tests.memory_fixture"]
