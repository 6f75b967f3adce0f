#!/usr/bin/env bash
#SBATCH --job-name=mpisub-compare
#SBATCH --requeue
#SBATCH --open-mode=append
#
# sbatch -N 4 --ntasks-per-node 32 slurm/compare.sbatch data.h5 -k 10,100,1000 --seeds 5
set -euo pipefail

# Slurm runs a copy of this script, so ask it where the original is.
script=$(scontrol show job "$SLURM_JOB_ID" | sed -n 's/^ *Command=//p')
# shellcheck source=slurm/site.sh
source "${MPISUB_SITE:-$(dirname "${script%%.sbatch*}")/site.sh}"

run_comparison "$@"
