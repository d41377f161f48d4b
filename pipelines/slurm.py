"""Run a recipe on a SLURM cluster: edit the settings below, then

    pip install ".[cluster]"
    python pipelines/slurm.py "/beamtime/cell1/*.hdr" /scratch/cell1.zarr

Inputs, output and the Python environment must be on disks that the compute nodes share. If the jobs reach their
time limit, the run ends two minutes later; repeat the command, and it resumes.
A Dask scheduler runs whatever it is sent; see docs/clusters.md.
"""

import sys

from dask_jobqueue import SLURMCluster
from distributed import Client

import hyperfringe as hf

JOBS = 4
SETTINGS = {
    "queue": "normal",
    "walltime": "02:00:00",
    "cores": 16,
    "processes": 16,  # one thread a worker
    "memory": "32GB",  # 1 GB a worker is enough for spectra of about 1000 points
    "job_name": "hyperfringe",
    "job_script_prologue": [
        "export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1",
        # Or else Dask has its workers return every freed array to the system at once, which slows a run by a third.
        "export MALLOC_TRIM_THRESHOLD_=67108864 MALLOC_MMAP_THRESHOLD_=33554432",
    ],
    # "interface": "ib0",  # the network that only the cluster can reach
    "security": True,  # TLS, with keys made for this run and kept in a shared folder
    "shared_temp_directory": ".",
    "scheduler_options": {"dashboard_address": "127.0.0.1:0"},
}


def main(inputs: str, output: str, recipe: str = "live-cell") -> None:
    with SLURMCluster(**SETTINGS) as cluster, Client(cluster):
        cluster.scale(jobs=JOBS)
        hf.run(inputs, output, recipe=recipe)


if __name__ == "__main__":
    main(*sys.argv[1:])
