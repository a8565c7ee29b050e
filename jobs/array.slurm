#!/bin/bash
# A scan as a job array, one part for each task, and then merge.slurm:
#   id=$(sbatch --parsable array.slurm INPUT.toml OUT)
#   sbatch --dependency=afterok:$id merge.slurm INPUT.toml OUT
# To finish parts that ran out of time, submit the whole array again; finished points are kept.
#SBATCH --job-name=tdks-part
#SBATCH --array=1-29
#SBATCH --ntasks=4
#SBATCH --time=02:00:00
#SBATCH --signal=USR1@300
set -euo pipefail

# Load your site's MPI and activate the Python environment here, or before sbatch.

part=$((SLURM_ARRAY_TASK_ID - SLURM_ARRAY_TASK_MIN + 1))
srun tdks run --out="${2:?name the output folder}.parts/$part" --resume \
    --part "$part/$SLURM_ARRAY_TASK_COUNT" -- "$1"
