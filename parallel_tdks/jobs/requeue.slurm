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

export SLURM_KILL_BAD_EXIT=1 # srun's --kill-on-bad-exit: a rank that dies ends the others
read -ra launcher <<<"${TDKS_LAUNCHER:-srun}" # or mpiexec
out=${2:?name the output folder}
while [[ $out == ?*/ ]]; do out=${out%/}; done

max_restarts=100
left=${TDKS_WALLTIME:-$(squeue --noheader --job "$SLURM_JOB_ID" --format %L)}
limit=()
[[ $left == *[0-9]* ]] && limit=(--walltime "${left// /}") # not UNLIMITED, NOT_SET or INVALID

before=$(cksum "$out/summary.json" 2>/dev/null || true)
status=0
"${launcher[@]}" tdks run --out="$out" --resume ${limit[@]+"${limit[@]}"} -- "$1" || status=$?

# The first rank that leaves with 75 can get the others killed, which hides that status.
if ((status > 128)) && [[ $(cksum "$out/summary.json" 2>/dev/null) != "$before" ]] &&
    grep -q '"status": "stopped"' "$out/summary.json"; then
    status=75
fi
# Only status 75 means that there is more to do; a failure must not run again.
if ((status == 75 && ${SLURM_RESTART_COUNT:-0} < max_restarts)); then
    scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
