"""Solve a lasso on workers that SLURM starts, through dask-jobqueue (the `jobqueue` extra).

    python cluster/slurm.py /scratch/A.zarr --lam-ratio 0.01 --jobs 16 --interface ib0

Run it on a node that the compute nodes can reach, with the store on a file system that they see.
Traffic is encrypted with temporary TLS credentials, which dask-jobqueue hands to the jobs through
--shared. If the allocation runs out, the same command resumes from its checkpoint.
"""

import argparse
import signal

from dask_jobqueue import SLURMCluster
from distributed import Client

import bigconic as bc


def parse():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("store")
    parser.add_argument("--lam-ratio", type=float, default=0.01)
    parser.add_argument("--jobs", type=int, default=4, help="one worker each")
    parser.add_argument("--cores", type=int, default=8, help="of each job")
    parser.add_argument("--memory", default="32GB", help="of each job; bigconic takes half")
    parser.add_argument("--walltime", default="02:00:00")
    parser.add_argument("--queue")
    parser.add_argument("--account")
    parser.add_argument("--interface", default="lo", help="the network between nodes, such as ib0")
    parser.add_argument("--shared", default=".", help="a folder that all nodes see")
    parser.add_argument("--checkpoint", default="checkpoint.zarr")
    parser.add_argument("--output", default="result.zarr")
    parser.add_argument("--dry-run", action="store_true", help="print the job script, and stop")
    return parser.parse_args()


def main():
    options = parse()
    # Importing dask-jobqueue makes Ctrl-C exit at once, which would lose the best point.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    with SLURMCluster(
        cores=options.cores,
        processes=1,  # A worker's kernels use all its threads, and it needs one copy of x.
        memory=options.memory,
        walltime=options.walltime,
        queue=options.queue,
        account=options.account,
        interface=options.interface,
        security=True,
        shared_temp_directory=options.shared,
        scheduler_options={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    ) as cluster:
        if options.dry_run:
            print(cluster.job_script())
            return
        A, b = bc.load(options.store)
        cluster.scale(jobs=options.jobs)
        with Client(cluster) as client:
            client.wait_for_workers(1)  # The others are put to use as they join.
            lam = options.lam_ratio * bc.lam_max(A, b, client=client)
            result = bc.lasso(A, b, lam, client=client, checkpoint=options.checkpoint)
            result.save(options.output, overwrite=True)
            print(result)


if __name__ == "__main__":
    main()
