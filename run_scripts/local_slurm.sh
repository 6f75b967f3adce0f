#!/usr/bin/env bash
# Start or stop a throwaway two-node Slurm that lives in one folder and listens on loopback only.
#
#   run_scripts/local_slurm.sh start FOLDER && export SLURM_CONF=FOLDER/slurm.conf
#   run_scripts/local_slurm.sh stop FOLDER
#
# It needs root, and Debian's slurmctld, slurmd, slurm-client and munge.
set -euo pipefail
if [ $# -ne 2 ] || [[ $1 != start && $1 != stop ]]; then
    echo "usage: $0 start|stop FOLDER" >&2
    exit 2
fi
mkdir -p "$2"
folder=$(cd "$2" && pwd)
export SLURM_CONF=$folder/slurm.conf PATH=$PATH:/usr/sbin

free_ports() {
    python3 -c 'import socket
held = [socket.create_server(("127.0.0.1", 0)) for _ in range(3)]
print(*(server.getsockname()[1] for server in held))'
}

# MPICH names its shared memory after the job, and a killed job leaves that behind. A later job of
# the same number would fail to start, so the numbers follow the clock.
configure() {
    local controller first second
    read -r controller first second < <(free_ports)
    cat >"$SLURM_CONF" <<END
ClusterName=throwaway
SlurmctldHost=localhost(127.0.0.1)
SlurmctldPort=$controller
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=$(id -un)
SlurmdUser=$(id -un)
AuthInfo=socket=$folder/munge.socket,cred_expire=5
StateSaveLocation=$folder/state
SlurmdSpoolDir=$folder/spool-%n
SlurmctldPidFile=$folder/slurmctld.pid
SlurmdPidFile=$folder/slurmd-%n.pid
SlurmctldLogFile=$folder/slurmctld.log
SlurmdLogFile=$folder/slurmd-%n.log
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
SchedulerParameters=batch_sched_delay=0,sched_interval=1
FirstJobId=$(($(date +%s) % 600000 * 100 + 1))
MpiDefault=none
MailProg=/bin/true
KillWait=2
NodeName=node1 NodeHostname=localhost NodeAddr=127.0.0.1 Port=$first CPUs=2
NodeName=node2 NodeHostname=localhost NodeAddr=127.0.0.1 Port=$second CPUs=2
PartitionName=all Nodes=ALL Default=YES State=UP
END
}

start() {
    if [ -e "$folder/slurmctld.pid" ]; then
        echo "a Slurm is already running in $folder; stop it first" >&2
        exit 2
    fi
    trap stop EXIT
    mkdir -p "$folder/state" "$folder"/spool-node{1,2}
    configure
    (umask 077 && head -c 1024 /dev/urandom >"$folder/munge.key")
    munged --force --key-file "$folder/munge.key" --socket "$folder/munge.socket" \
        --pid-file "$folder/munged.pid" --log-file "$folder/munged.log" \
        --seed-file "$folder/munged.seed"
    slurmctld -c
    slurmd -N node1
    slurmd -N node2
    for _ in {1..60}; do
        if [ "$(sinfo --noheader --states=idle --format=%D 2>/dev/null)" = 2 ]; then
            trap - EXIT
            echo "export SLURM_CONF=$SLURM_CONF"
            return
        fi
        sleep 0.5
    done
    echo "Slurm did not come up; its logs are in $folder" >&2
    exit 1
}

stop() {
    local daemon pid
    [ ! -e "$folder/slurmctld.pid" ] || timeout 10 scancel --partition=all || true
    for daemon in slurmd-node1 slurmd-node2 slurmctld munged; do
        pid=$(cat "$folder/$daemon.pid" 2>/dev/null) || continue
        # A stale file may name a process that is not ours.
        if grep -qsF "SLURM_CONF=$SLURM_CONF" "/proc/$pid/environ"; then
            kill "$pid"
            for _ in {1..50}; do
                grep -qs . "/proc/$pid/cmdline" || break
                sleep 0.1
            done
        fi
        rm -f "$folder/$daemon.pid"
    done
}

"$1"
