#!/usr/bin/env bash
#SBATCH --job-name=mpisub-select
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --signal=B:USR1@60
#
# sbatch -N 4 --ntasks-per-node 32 slurm/select.sbatch data.h5 -k 1000 --out picks.json
set -euo pipefail
trap : USR1 TERM

# Slurm runs a copy of this script, so ask it where the original is.
script=$(scontrol show job "$SLURM_JOB_ID" | sed -n 's/^ *Command=//p')
# shellcheck source=slurm/site.sh
source "${MPISUB_SITE:-$(dirname "${script%%.sbatch*}")/site.sh}"

# Named after the arguments, so that a job that is submitted again finds it. Your own flag wins.
own=mpisub-checkpoint-$(printf '%s\0' "$@" | sha256sum | cut -c 1-12)
checkpoint=$own previous=
for word; do
    [ "$previous" != --checkpoint ] || checkpoint=$word
    [[ $word != --checkpoint=* ]] || checkpoint=${word#*=}
    previous=$word
done

saved() {
    find -H "$checkpoint" -type f ! -name '*.tmp' -printf '%p %s %T@\n' 2>/dev/null | sort || true
}
saved_before=$(saved)

# Go back into the queue, unless nothing new was saved: then the next run would fare no better.
carry_on() {
    [ "$(saved)" != "$saved_before" ] || return 1
    echo "mpisub: out of time; requeueing job $SLURM_JOB_ID to carry on from $checkpoint" >&2
    scontrol requeue "$SLURM_JOB_ID"
}

"${launcher[@]}" "$mpisub" select --load parallel --checkpoint "$checkpoint" "$@" <&0 &
step=$! is_requeued=false
trap 'if carry_on; then is_requeued=true; fi' USR1
while kill -0 "$step" 2>/dev/null; do wait "$step" || true; done # a signal ends a wait early
status=0
wait "$step" || status=$?
trap : USR1

if [ "$status" = 0 ]; then
    "$is_requeued" || [ "$checkpoint" != "$own" ] || rm -rf "$own"
elif ! "$is_requeued" && [[ $(squeue -h -t all -j "$SLURM_JOB_ID" -o %r) = TimeLimit ]]; then
    carry_on || echo "mpisub: out of time, and not requeued; submit it again with more --time" >&2
else
    rmdir "$own" 2>/dev/null || true # only if it is empty
fi
exit "$status"
