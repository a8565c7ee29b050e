#!/bin/bash
# One large run on all ranks:   sbatch single.slurm INPUT.toml OUT
# If time runs out it stops in good order; submit it again to go on.
#SBATCH --job-name=tdks
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=32
#SBATCH --time=12:00:00
#SBATCH --signal=B:USR1@300
set -euo pipefail

# Load your site's MPI and activate the Python environment here, or before sbatch.

export SLURM_KILL_BAD_EXIT=1 # srun's --kill-on-bad-exit: a rank that dies ends the others
read -ra launcher <<<"${TDKS_LAUNCHER:-srun}" # or mpiexec
out=${2:?name the output folder}
while [[ $out == ?*/ ]]; do out=${out%/}; done

"${launcher[@]}" tdks run --out="$out" --resume -- "$1" &

# USR1 is the one signal that srun and the mpiexec of both MPICH and Open MPI pass on.
job=$!
trap 'kill -USR1 "$job"' USR1
while kill -0 "$job" 2>/dev/null; do wait "$job" || true; done
wait "$job"
