#!/usr/bin/env bash
# Runs ranks on hosts that are network namespaces of this machine, joined by a bridge and to
# nothing else. Needs root and iproute2.
# Usage: namespaces.sh MPIEXEC "RANKS OF EACH HOST" COMMAND...
set -euo pipefail
self=$(realpath "$0")

case $1 in
--inside) shift ;;
-x | host[0-9]) # the launchers call this in the place of ssh
    [[ $1 == -x ]] && shift
    exec ip netns exec "$1" unshare --uts --ipc --mount \
        bash -c "hostname $1 && mount -t tmpfs memory /dev/shm && ${*:2}"
    ;;
*) exec unshare --net --mount --uts "$self" --inside "$@" ;;
esac

mpiexec=$1
read -ra counts <<<"$2"
shift 2
mkdir -p /run/netns
mount -t tmpfs namespaces /run/netns
hostname head
ip link set lo up
ip link add bridge type bridge
ip address add 10.0.0.100/24 dev bridge
ip link set bridge up
printf '127.0.0.1 localhost\n10.0.0.100 head\n' >/run/netns/.names
hosts='' ranks=0
for n in $(seq ${#counts[@]}); do
    ip netns add "host$n"
    ip link add "to$n" master bridge up type veth peer name eth0 netns "host$n"
    ip -n "host$n" address add "10.0.0.$n/24" dev eth0
    ip -n "host$n" link set eth0 up
    ip -n "host$n" link set lo up
    echo "10.0.0.$n host$n" >>/run/netns/.names
    hosts+=${hosts:+,}host$n:${counts[n - 1]}
    ((ranks += counts[n - 1]))
done
mount --bind /run/netns/.names /etc/hosts

export TDKS_TEST_HOSTS=${#counts[@]}
if "$mpiexec" --version | grep -q HYDRA; then
    export MPIR_CVAR_CH4_NETMOD=ofi FI_PROVIDER=tcp
    "$mpiexec" -launcher ssh -launcher-exec "$self" -hosts "$hosts" -n "$ranks" "$@"
else # the hosts share this machine's few cores
    "$mpiexec" --allow-run-as-root --host "$hosts" -n "$ranks" --bind-to none \
        --mca plm_rsh_agent "$self" --mca plm_rsh_no_tree_spawn 1 --mca pml ob1 \
        --mca btl self,vader,tcp --mca mpi_yield_when_idle 1 -x TDKS_TEST_HOSTS "$@"
fi
