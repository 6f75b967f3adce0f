#!/usr/bin/env bash
# Run a weak scaling study on this machine. Arguments go to `mpisub scaling weak`.
set -euo pipefail
# shellcheck source=run_scripts/environment.sh
source "$(dirname "$0")/environment.sh"
use_environment mpich,plot

mpisub scaling weak --ranks 1,2,4 "$@"
