#!/bin/bash
# One large run on all ranks:   sbatch single.slurm INPUT.toml OUT
# If time runs out it stops in good order; submit it again to go on.
#SBATCH --job-name=tdks
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=32
#SBATCH --time=12:00:00
#SBATCH --signal=USR1@300
set -euo pipefail

# Load your site's MPI and activate the Python environment here, or before sbatch.

srun tdks run --out="${2:?name the output folder}" --resume -- "$1"
