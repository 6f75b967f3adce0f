#!/usr/bin/env bash
# Run the benchmarks and update docs/benchmarks.md. Arguments go to benchmarks/run.py.
set -euo pipefail
# shellcheck source=run_scripts/environment.sh
source "$(dirname "$0")/environment.sh"
use_environment mpich,test

python "$root/benchmarks/run.py" "$@"
