# shellcheck shell=bash
# The one place for your site's settings. Every batch script here sources it.

# 1. Modules and the Python environment. A job inherits the shell that submitted it, so these are
#    needed only if you do not load them there.
# module load python openmpi
# source "$HOME/mpisub-env/bin/activate"

# 2. The command that runs mpisub: by default the one on PATH, else the one in the checkout's .venv.
if command -v mpisub >/dev/null; then
    mpisub=$(command -v mpisub)
else
    mpisub=$(dirname "${BASH_SOURCE[0]}")/../.venv/bin/mpisub
fi
if [ ! -x "$mpisub" ]; then
    echo "mpisub is not on PATH; activate its environment, or do that in ${BASH_SOURCE[0]}" >&2
    exit 2
fi

# 3. srun's --mpi type, from `srun --mpi=list`: usually pmi2 for MPICH and pmix for Open MPI.
#    By default, pmi2 with the mpich wheel, and otherwise the site's own default.
mpi_type=${MPISUB_MPI_TYPE:-${SLURM_MPI_TYPE:-}}
if [ -z "$mpi_type" ] && [ -x "$(dirname "$mpisub")/hydra_pmi_proxy" ]; then
    mpi_type=pmi2
    # The wheel's UCX addresses are so long that Slurm's PMI now and then fails to parse them.
    export MPIR_CVAR_CH4_NETMOD=${MPIR_CVAR_CH4_NETMOD:-ofi}
fi

# Without the first flag, srun leaves the other tasks running after one fails. Some versions do not
# pass --cpus-per-task on from the job; but to name one where the job named none would confine
# a rank to that many processors.
launcher=(srun --kill-on-bad-exit=1)
if [ -n "${SLURM_CPUS_PER_TASK:-}" ]; then
    launcher+=("--cpus-per-task=$SLURM_CPUS_PER_TASK")
fi
if [ -n "$mpi_type" ]; then
    launcher+=("--mpi=$mpi_type")
fi

tasks=${SLURM_NTASKS:-${SLURM_JOB_NUM_NODES:-1}}

# Run a study over 1, 2, 4, ... ranks, up to the job's tasks. Later flags override these.
run_study() {
    local mode=$1 counts="" count
    shift
    for ((count = 1; count < tasks; count *= 2)); do counts+="$count,"; done
    "$mpisub" scaling "$mode" --ranks "$counts$tasks" --launcher "${launcher[*]}" \
        --out "scaling-$mode-$SLURM_JOB_ID" "$@"
}

# Compare algorithms on all the job's tasks. Later flags override these too.
run_comparison() {
    "$mpisub" compare --ranks "$tasks" --launcher "${launcher[*]}" \
        --out "compare-$SLURM_JOB_ID" "$@"
}
