#!/bin/bash
# Assembles the parts of array.slurm:   sbatch --dependency=afterok:ID merge.slurm INPUT.toml OUT
#SBATCH --job-name=tdks-merge
#SBATCH --ntasks=1
#SBATCH --time=00:15:00
set -euo pipefail

# Load your site's MPI and activate the Python environment here, or before sbatch.

export SLURM_KILL_BAD_EXIT=1 # srun's --kill-on-bad-exit: a rank that dies ends the others
read -ra launcher <<<"${TDKS_LAUNCHER:-srun}" # or mpiexec
out=${2:?name the output folder}
while [[ $out == ?*/ ]]; do out=${out%/}; done

"${launcher[@]}" tdks merge --out="$out" -- "$1" "$out.parts"/*/
