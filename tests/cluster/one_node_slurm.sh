#!/usr/bin/env bash
# Install and start a one-node Slurm, run the quick study through sbatch, and compare its tables
# with a local run's. Needs root, and Debian or Ubuntu. Usage: one_node_slurm.sh PYTHON
# STUDY can hold other arguments of `kposense run`, as STUDY=all for the whole paper.
#
# The cluster lives in network, mount and process namespaces of its own. So it listens on nothing
# outside, leaves /etc/slurm as it is, and ends with this script, however that ends.
set -euo pipefail
here=$(cd "$(dirname "$0")" && pwd)
python=$(cd "$(dirname "$1")" && pwd)/$(basename "$1")

install_slurm() {
    local policy=/usr/sbin/policy-rc.d  # keeps apt from starting the daemons outside
    if [ ! -e $policy ]; then
        printf '#!/bin/sh\nexit 101\n' >$policy && chmod +x $policy
        trap "rm $policy" EXIT
    fi
    apt-get update -qq
    DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends \
        slurmctld slurmd slurm-client munge iproute2 >/dev/null
}

if [ $# = 1 ]; then
    [ "$(id -u)" = 0 ] || { echo "This needs root: sudo make test-slurm" >&2; exit 2; }
    for program in slurmctld slurmd sbatch munged ip; do
        command -v $program >/dev/null || (install_slurm)
    done
    scratch=$(mktemp -d)
    trap 'rm -rf "$scratch"' EXIT
    unshare --net --mount --pid --fork --kill-child --mount-proc bash "$0" "$python" "$scratch"
    exit
fi

scratch=$2
host=$(hostname -s)
chmod 755 "$scratch"
mkdir "$scratch"/{etc,state,spool}
ip link set lo up
ip address add 127.0.0.2/8 dev lo  # without a second address, name look-ups fail

head -c 1024 /dev/urandom >"$scratch/munge.key"
chmod 600 "$scratch/munge.key"
munged --force --key-file="$scratch/munge.key" --socket="$scratch/munge.socket" \
    --pid-file="$scratch/munge.pid" --log-file="$scratch/munge.log" --seed-file="$scratch/munge.seed"

cat >"$scratch/etc/slurm.conf" <<CONF
ClusterName=test
SlurmctldHost=$host(127.0.0.1)
SlurmUser=root
AuthInfo=socket=$scratch/munge.socket
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
MinJobAge=3600
StateSaveLocation=$scratch/state
SlurmdSpoolDir=$scratch/spool
SlurmctldPidFile=$scratch/slurmctld.pid
SlurmdPidFile=$scratch/slurmd.pid
SlurmctldLogFile=$scratch/slurmctld.log
SlurmdLogFile=$scratch/slurmd.log
NodeName=$host NodeAddr=127.0.0.1 CPUs=$(nproc) RealMemory=16000 State=UNKNOWN
PartitionName=main Nodes=$host Default=YES MaxTime=INFINITE State=UP
CONF
mount --bind "$scratch/etc" /etc/slurm  # the plugin strips SLURM_CONF from its jobs
slurmctld
slurmd
for _ in $(seq 60); do
    [ "$(sinfo --noheader --format %t 2>/dev/null)" = idle ] && break
    sleep 0.5
done

PYTHONPATH="$here/.." "$python" "$here/quick_study.py" "$scratch" ${STUDY:-} ||
    { tail -n 20 "$scratch"/slurm*.log; exit 1; }
scontrol shutdown
