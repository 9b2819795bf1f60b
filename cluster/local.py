"""Start a Dask scheduler and workers on this machine, and keep them up until Ctrl-C.

    python cluster/local.py --workers 4 --memory 4GB
    bigconic lasso A.zarr --lam-ratio 0.01 --scheduler tcp://127.0.0.1:8786

Whoever can reach a scheduler can run any code on its workers. So it listens on loopback, and on
any other --host only with TLS, or with --insecure for a network that is yours alone.
"""

import argparse
import ipaddress
import signal
import socket
import threading

from distributed import LocalCluster, Security


def parse():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--threads", type=int, default=1, help="of each worker")
    parser.add_argument("--memory", default="auto", help="of each worker; bigconic takes half")
    parser.add_argument("--host", default="127.0.0.1")
    parser.add_argument("--port", type=int, default=8786, help="0 takes any free one")
    parser.add_argument("--tls", nargs=3, metavar=("CA", "CERTIFICATE", "KEY"))
    parser.add_argument("--insecure", action="store_true")
    options = parser.parse_args()
    exposed = not ipaddress.ip_address(socket.gethostbyname(options.host)).is_loopback
    if exposed and not (options.tls or options.insecure):
        parser.error(f"{options.host} is not loopback; give --tls, or else --insecure")
    return options


def security(ca, certificate, key):
    roles = ("client", "scheduler", "worker")
    files = {f"tls_{role}_cert": certificate for role in roles}
    files |= {f"tls_{role}_key": key for role in roles}
    return Security(require_encryption=True, tls_ca_file=ca, **files)


def main():
    options, stop = parse(), threading.Event()
    with LocalCluster(
        n_workers=options.workers,
        threads_per_worker=options.threads,
        memory_limit=options.memory,
        host=options.host,
        scheduler_port=options.port,
        security=security(*options.tls) if options.tls else None,
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
    ) as cluster:
        for ending in (signal.SIGINT, signal.SIGTERM):
            signal.signal(ending, lambda *_: stop.set())
        print(cluster.scheduler_address, flush=True)
        stop.wait()


if __name__ == "__main__":
    main()
