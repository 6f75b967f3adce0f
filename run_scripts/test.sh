#!/usr/bin/env bash
# Install mpisub in an environment of its own, and run the tests. Arguments go to pytest.
set -euo pipefail
# shellcheck source=run_scripts/environment.sh
source "$(dirname "$0")/environment.sh"
use_environment mpich,test

# The tests start hundreds of processes, and each would compile the package again.
unset PYTHONDONTWRITEBYTECODE
cd "$root"
python -m pytest -n 2 --dist loadgroup -m "not crowded" "$@"
