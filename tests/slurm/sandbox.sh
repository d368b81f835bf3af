#!/bin/bash
# Runs a command beside a real SLURM of one node, with the partition "compute":
#   tests/slurm/sandbox.sh .venv/bin/pytest tests/slurm
# It needs root, and Debian's slurm-wlm, munge and iproute2. The daemons and the command get network and process
# namespaces of their own: they see only a private loopback, and all of them end when the command does.
set -euo pipefail

if [ "${1:-}" != --inside ]; then
  for tool in unshare ip munged slurmctld slurmd sbatch; do
    command -v "$tool" > /dev/null || { echo "$tool is missing: apt-get install slurm-wlm munge iproute2" >&2; exit 2; }
  done
  [ "$(id -u)" = 0 ] || { echo "making the namespaces needs root" >&2; exit 2; }
  home=$(mktemp --directory)
  trap 'rm -rf "$home"' EXIT
  unshare --net --pid --mount-proc --fork --kill-child "$BASH" "$0" --inside "$home" "$@"
  exit
fi
home=$2
shift 2
node=$(hostname --short)

ip link set lo up
ip address add 127.0.0.2/8 dev lo  # With no address but 127.0.0.1, SLURM's name look-ups find nothing.

chmod 755 "$home"
mkdir "$home/controller" "$home/node"
(umask 077; head --bytes 512 /dev/urandom > "$home/key")
munged --force --key-file "$home/key" --socket "$home/munge" \
  --pid-file "$home/munge.pid" --log-file "$home/munge.log" --seed-file "$home/munge.seed"

export SLURM_CONF=$home/slurm.conf TRUECOVER_SLURM_SANDBOX=1
cat > "$SLURM_CONF" <<END
ClusterName=truecover
AuthInfo=socket=$home/munge
SlurmUser=root

SlurmctldHost=$node(127.0.0.1)
StateSaveLocation=$home/controller
SlurmctldPidFile=$home/controller.pid
SlurmctldLogFile=$home/controller.log
SlurmdSpoolDir=$home/node
SlurmdPidFile=$home/node.pid
SlurmdLogFile=$home/node.log

# No control groups, mail or MPI.
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MailProg=/bin/true
MpiDefault=none

# Jobs start at once and share the node, which claims more processors than it has.
SchedulerParameters=sched_interval=1,batch_sched_delay=0
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
NodeName=$node NodeAddr=127.0.0.1 CPUs=16 RealMemory=64000
PartitionName=compute Nodes=$node Default=YES
END
slurmctld
slurmd

for _ in {1..60}; do
  if [ "$(sinfo --noheader --format %T 2> /dev/null)" = idle ]; then
    "$@"
    exit
  fi
  sleep 0.5
done
echo "SLURM did not start:" >&2
tail "$home"/{controller,node}.log >&2
exit 3
