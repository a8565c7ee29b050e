#!/bin/bash
# A run longer than the queue allows, which requeues itself:   sbatch requeue.slurm INPUT.toml OUT
#SBATCH --job-name=tdks-long
#SBATCH --nodes=1
#SBATCH --ntasks-per-node=32
#SBATCH --time=04:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
set -euo pipefail

# Load your site's MPI and activate the Python environment here, or before sbatch.

max_restarts=100
walltime=${TDKS_WALLTIME:-$(squeue --noheader --job "$SLURM_JOB_ID" --format %L)}

status=0
srun tdks run --out="${2:?name the output folder}" --resume --walltime "$walltime" -- "$1" || status=$?

# Only status 75 means that there is more to do; a failure must not run again.
if ((status == 75 && ${SLURM_RESTART_COUNT:-0} < max_restarts)); then
    scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
