#!/bin/bash
# A scan whose points are dealt out to ensembles of ranks:   sbatch scan.slurm INPUT.toml OUT
# Ask for a multiple of the number of points, or a divisor, and no rank is idle: 29 × 4 here.
#SBATCH --job-name=tdks-scan
#SBATCH --ntasks=116
#SBATCH --time=04:00:00
#SBATCH --signal=USR1@300
set -euo pipefail

# Load your site's MPI and activate the Python environment here, or before sbatch.

# Each ensemble is a run of neighbouring ranks, so a block distribution keeps it on few nodes.
srun --distribution=block tdks run --out="${2:?name the output folder}" --resume -- "$1"
