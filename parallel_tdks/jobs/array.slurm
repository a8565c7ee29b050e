#!/bin/bash
# A scan as a job array, one part for each task, and then merge.slurm:
#   id=$(sbatch --parsable array.slurm INPUT.toml OUT)
#   sbatch --dependency=afterok:$id merge.slurm INPUT.toml OUT
# To finish parts that ran out of time, submit the whole array again; finished points are kept.
#SBATCH --job-name=tdks-part
#SBATCH --array=1-29
#SBATCH --ntasks=4
#SBATCH --time=02:00:00
#SBATCH --signal=B:USR1@300
set -euo pipefail

# Load your site's MPI and activate the Python environment here, or before sbatch.

export SLURM_KILL_BAD_EXIT=1 # srun's --kill-on-bad-exit: a rank that dies ends the others
read -ra launcher <<<"${TDKS_LAUNCHER:-srun}" # or mpiexec
out=${2:?name the output folder}
while [[ $out == ?*/ ]]; do out=${out%/}; done

part=$((SLURM_ARRAY_TASK_ID - SLURM_ARRAY_TASK_MIN + 1))
"${launcher[@]}" tdks run --out="$out.parts/$part" --resume \
    --part "$part/$SLURM_ARRAY_TASK_COUNT" -- "$1" &

# USR1 is the one signal that srun and the mpiexec of both MPICH and Open MPI pass on.
job=$!
trap 'kill -USR1 "$job"' USR1
while kill -0 "$job" 2>/dev/null; do wait "$job" || true; done
wait "$job"
