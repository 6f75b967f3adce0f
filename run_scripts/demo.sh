#!/usr/bin/env bash
# Install mpisub in an environment of its own. Then, on 2 ranks, keep a tenth of 20,000 generated
# embeddings, and prove how near that is to the best tenth.
set -euo pipefail
# shellcheck source=run_scripts/environment.sh
source "$(dirname "$0")/environment.sh"
use_environment mpich

folder=$(mktemp -d)
trap 'rm -rf "$folder"' EXIT
cd "$folder"
set -x
mpisub generate blobs embeddings.h5 -n 20000 --columns 64
mpiexec -n 2 mpisub select embeddings.h5 -k 10% --certify --subset kept.h5
{ set +x; } 2>/dev/null
