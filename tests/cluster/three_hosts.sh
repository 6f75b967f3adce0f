#!/usr/bin/env bash
# Run Hydra's mpiexec across three throwaway hosts that share no memory and no disk. Needs root.
#
#     three_hosts.sh DISKS MPIEXEC [ARGUMENTS...]
#
# Host N is named hostN. It has namespaces of its own for the network, mounts, IPC and its name, an
# empty /dev/shm, and DISKS/hostN as its /tmp and working folder. A bridge with no route out joins
# the hosts. All of it lives in one PID namespace, so it ends when this script does.
set -euo pipefail
script=$(realpath "$0")
subnet=192.168.77

case $1 in
--ssh) # what mpiexec calls: [-x] HOST COMMAND...
    shift
    while [[ $1 == -* ]]; do shift; done
    exec nsenter --target "$(<"/dev/shm/$1.pid")" --net --mount --ipc --uts --wd sh -c "${*:2}"
    ;;
--host)
    disk=$2/$3
    hostname "$3"
    # The program is installed on every host, though it may be under /tmp here.
    for folder in "$(dirname "$script")/../.." "$(dirname "$4")/.."; do
        folder=$(realpath "$folder")
        if [[ $folder == /tmp/* ]]; then
            mkdir -p "$disk/${folder#/tmp/}"
            mount --bind -o ro "$folder" "$disk/${folder#/tmp/}"
        fi
    done
    mount --rbind "$disk" /tmp
    cd /tmp
    exec 3>"/dev/shm/$3.ready"
    mount -t tmpfs tmpfs /dev/shm
    echo >&3
    exec sleep infinity
    ;;
--network)
    disks=$2 mpiexec=$3
    mount -t tmpfs tmpfs /dev/shm
    printf '%s\n' "127.0.0.1 localhost" "$subnet".{"1 host1","2 host2","3 host3"} >/dev/shm/hosts
    hostname localhost
    mount --bind /dev/shm/hosts /etc/hosts
    printf '#!/bin/sh\nexec bash %q --ssh "$@"\n' "$script" >/dev/shm/ssh
    chmod +x /dev/shm/ssh
    ip link set lo up
    ip link add bridge0 type bridge
    ip address add "$subnet.254/24" dev bridge0
    ip link set bridge0 up
    for n in 1 2 3; do
        mkfifo "/dev/shm/host$n.ready"
        unshare --net --mount --ipc --uts bash "$script" --host "$disks" "host$n" "$mpiexec" &
        echo $! >"/dev/shm/host$n.pid"
        read -r -t 60 <>"/dev/shm/host$n.ready"
        ip link add "port$n" type veth peer name eth0 netns $!
        ip link set "port$n" master bridge0 up
        # The /sys of a host must show its own network, since MPI looks for devices there.
        nsenter --target $! --net --mount sh -ec "mount -t sysfs sysfs /sys
            ip link set lo up; ip address add $subnet.$n/24 dev eth0; ip link set eth0 up"
    done
    export MPISUB_CACHE_DIR=/tmp/kernels TMPDIR=/tmp
    export FI_PROVIDER=tcp FI_TCP_IFACE=eth0 UCX_NET_DEVICES=eth0
    "$mpiexec" -launcher ssh -launcher-exec /dev/shm/ssh -localhost "$subnet.254" \
        -hosts host1,host2,host3 -wdir /tmp "${@:4}"
    ;;
*)
    exec unshare --net --mount --uts --pid --mount-proc --kill-child bash "$script" --network "$@"
    ;;
esac
