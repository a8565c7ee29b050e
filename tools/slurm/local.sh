#!/usr/bin/env bash
# A private single-node SLURM on 127.0.0.1, with its own munge key and no file outside FOLDER.
# Usage: local.sh start|stop FOLDER      then: export SLURM_CONF=FOLDER/slurm.conf
# Needs root and Debian's slurm-wlm and munge.
set -euo pipefail
folder=$(realpath -m "${2:?usage: local.sh start|stop FOLDER}")
export SLURM_CONF=$folder/slurm.conf

start() {
    mkdir -p "$folder"/{state,spool}
    (umask 077 && head -c 128 /dev/urandom >"$folder/munge.key")
    munged --force --key-file="$folder/munge.key" --socket="$folder/munge.socket" \
        --pid-file="$folder/munged.pid" --log-file="$folder/munged.log" --seed-file="$folder/munged.seed"
    cat >"$SLURM_CONF" <<END
ClusterName=tdks
# MPICH names shared memory after the job, and trips over what a killed job of that number left.
FirstJobId=$(($(date +%s) % 10000000 + 1))
SlurmctldHost=localhost(127.0.0.1)
SlurmctldPort=16817
SlurmdPort=16818
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
AuthInfo=socket=$folder/munge.socket
StateSaveLocation=$folder/state
SlurmdSpoolDir=$folder/spool
SlurmctldPidFile=$folder/slurmctld.pid
SlurmdPidFile=$folder/slurmd.pid
SlurmctldLogFile=$folder/slurmctld.log
SlurmdLogFile=$folder/slurmd.log
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
MpiDefault=pmi2
SlurmdParameters=config_overrides
NodeName=localhost NodeAddr=127.0.0.1 CPUs=2
PartitionName=local Nodes=localhost Default=YES State=UP
END
    # The daemons listen on the address of the host's name, so they get a name of their own.
    unshare --uts bash -c 'hostname localhost && slurmctld && slurmd -N localhost'
    for _ in $(seq 30); do
        [[ $(sinfo --noheader --format %t) == idle ]] && return
        sleep 1
    done
    echo "SLURM did not start; see the logs in $folder" >&2
    return 1
}

stop() {
    timeout 10 scancel --partition local || true
    for daemon in slurmd slurmctld munged; do
        [[ -s $folder/$daemon.pid ]] && kill "$(cat "$folder/$daemon.pid")" || true
    done
}

case $1 in
start | stop) "$1" ;;
*) echo "usage: local.sh start|stop FOLDER" >&2 && exit 2 ;;
esac
