#!/bin/bash
# Assembles the parts of array.slurm:   sbatch --dependency=afterok:ID merge.slurm INPUT.toml OUT
#SBATCH --job-name=tdks-merge
#SBATCH --ntasks=1
#SBATCH --time=00:15:00
set -euo pipefail

# Load your site's MPI and activate the Python environment here, or before sbatch.

srun tdks merge --out="${2:?name the output folder}" -- "$1" "$2.parts"/*/
