#!/usr/bin/env bash
# Run a strong scaling study on this machine. Arguments go to `mpisub scaling strong`.
set -euo pipefail
# shellcheck source=run_scripts/environment.sh
source "$(dirname "$0")/environment.sh"
use_environment mpich,plot

mpisub scaling strong --ranks 1,2,4 "$@"
