#!/usr/bin/env bash
#SBATCH --job-name=mpisub-select
#SBATCH --requeue
#SBATCH --open-mode=append
#
# sbatch -N 4 --ntasks-per-node 32 slurm/select.sbatch data.h5 -k 1000 --out picks.json
set -euo pipefail

# Slurm runs a copy of this script, so ask it where the original is.
script=$(scontrol show job "$SLURM_JOB_ID" | sed -n 's/^ *Command=//p')
# shellcheck source=slurm/site.sh
source "${MPISUB_SITE:-$(dirname "${script%%.sbatch*}")/site.sh}"

# A requeued job keeps its id, and so resumes from this folder. Your own flags come later and win.
checkpoint=mpisub-checkpoint-$SLURM_JOB_ID
"${launcher[@]}" "$mpisub" select --load parallel --checkpoint "$checkpoint" "$@"
if [ -d "$checkpoint" ]; then
    rm -f "$checkpoint/checkpoint.json" "$checkpoint"/.mpisub-*.tmp
    rmdir "$checkpoint"
fi
