# shellcheck shell=bash
# Sourced by the other scripts: makes an environment with mpisub and MPICH, and activates it.
# PYTHON names the interpreter and MPISUB_VENV the folder.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)

use_environment() {
    local extras=$1 venv=${MPISUB_VENV:-$root/.venv} stamp
    stamp="$root $(cksum <"$root/pyproject.toml")"
    [ -x "$venv/bin/python" ] || "${PYTHON:-python3}" -m venv "$venv"
    export PATH="$venv/bin:$PATH"
    if [ "$(cat "$venv/installed-$extras" 2>/dev/null)" != "$stamp" ]; then
        echo "Installing mpisub[$extras] into $venv" >&2
        python -m pip install --quiet --editable "${root}[$extras]" >&2
        echo "$stamp" >"$venv/installed-$extras"
    fi
}
