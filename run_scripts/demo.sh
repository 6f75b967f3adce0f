#!/usr/bin/env bash
# Install mpisub in an environment of its own, and select from generated sets on 2 ranks.
set -euo pipefail
# shellcheck source=run_scripts/environment.sh
source "$(dirname "$0")/environment.sh"
use_environment mpich

folder=$(mktemp -d)
trap 'rm -rf "$folder"' EXIT
mpisub generate zipf "$folder/sets.h5" -n 200000
mpiexec -n 2 mpisub select "$folder/sets.h5" -k 100
