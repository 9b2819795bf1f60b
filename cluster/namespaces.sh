#!/usr/bin/env bash
# Solve a lasso across separate hosts, with the store and the checkpoint on S3.
#
#     sudo PYTHON=.venv/bin/python cluster/namespaces.sh [WORKERS]
#
# The hosts are network namespaces that this script makes and removes: one each for the S3 server
# (moto), the scheduler, the driver and every worker. Their switch is a namespace too, so nothing
# touches this machine's own network. It needs root, iproute2 and the `dev` extra.
set -euo pipefail

workers=${1:-2}
python=$(realpath --no-symlinks "$(command -v "${PYTHON:-python3}")")
prefix="bigconic-$$"
scratch=$(mktemp -d)
spaces=() processes=()

clean_up() {
    kill "${processes[@]}" 2>/dev/null || true
    wait
    for space in "${spaces[@]}"; do ip netns delete "$space"; done
    rm -r "$scratch"
}
trap clean_up EXIT

add_space() {
    ip netns add "$prefix-$1"
    spaces+=("$prefix-$1")
    ip -n "$prefix-$1" link set lo up
}

add_host() {  # name, last byte of its address
    add_space "$1"
    ip -n "$prefix-switch" link add "port$2" type veth peer name eth0 netns "$prefix-$1"
    ip -n "$prefix-switch" link set "port$2" master switch up
    ip -n "$prefix-$1" address add "10.77.0.$2/24" dev eth0
    ip -n "$prefix-$1" link set eth0 up
}

serve() {  # host, then Python's arguments
    ip netns exec "$prefix-$1" "$python" "${@:2}" >"$scratch/$1.log" 2>&1 &
    processes+=($!)
}

drive() { ip netns exec "$prefix-driver" "$python" "$@"; }

add_space switch
ip -n "$prefix-switch" link add name switch up type bridge
add_host s3 1
add_host scheduler 2
add_host driver 3

cd "$scratch"
export AWS_ACCESS_KEY_ID=test AWS_SECRET_ACCESS_KEY=test AWS_DEFAULT_REGION=us-east-1
export AWS_EC2_METADATA_DISABLED=true FSSPEC_S3_ENDPOINT_URL=http://10.77.0.1:5000 no_proxy='*'
scheduler=tcp://10.77.0.2:8786

serve s3 -m moto.server --host 10.77.0.1 --port 5000
serve scheduler -m distributed.cli.dask_scheduler --host 10.77.0.2 --no-dashboard
for ((k = 1; k <= workers; k++)); do
    add_host "worker$k" $((10 + k))
    serve "worker$k" -m distributed.cli.dask_worker $scheduler \
        --host "10.77.0.$((10 + k))" --nthreads 1 --no-dashboard
done

drive - <<PYTHON
import numpy as np, s3fs, scipy.sparse as sp
from distributed import Client
import bigconic as bc

with Client("$scheduler", timeout=60) as client:
    client.wait_for_workers($workers, timeout=60)
s3fs.S3FileSystem().call_s3("create_bucket", Bucket="data")
rng = np.random.default_rng(0)
A = sp.random_array((50_000, 5_000), density=0.02, format="csr", rng=rng)
b = A @ (rng.standard_normal(5_000) * (rng.random(5_000) < 0.01)) + rng.normal(0, 0.1, 50_000)
print(bc.to_zarr(A, "s3://data/A.zarr", b=b))
print("On one host, the objective is", bc.lasso(A, b, 0.05 * bc.lam_max(A, b)).objective)
PYTHON

received() { ip netns exec "$prefix-$1" cat /sys/class/net/eth0/statistics/rx_bytes; }
declare -A before
for host in driver $(seq -f 'worker%g' "$workers"); do before[$host]=$(received "$host"); done

drive -m bigconic lasso s3://data/A.zarr --lam-ratio 0.05 --scheduler $scheduler \
    --checkpoint s3://data/run.zarr

for host in "${!before[@]}"; do
    echo "$host received $((($(received "$host") - before[$host]) / 1000000)) MB during the solve"
done | sort
