#!/usr/bin/env bash
# Runs a small sweep locally and on a one-node Slurm, compares the summaries, and lets a job fail.
# It installs and configures Slurm, so run it as root on a disposable Debian machine.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
conf=/etc/slurm/slurm.conf  # job steps lose SLURM_CONF, so it must be in the default place
mark="# written by bio2if's slurm_check.sh"

if [ "$(id -u)" != 0 ]; then echo "run this as root" >&2; exit 2; fi
if [ -e "$conf" ] && ! grep -qxF "$mark" "$conf"; then
    echo "$conf belongs to a real cluster; it is left alone" >&2
    exit 2
fi
if ! command -v slurmctld >/dev/null; then
    apt-get update -qq
    DEBIAN_FRONTEND=noninteractive apt-get install -y -qq slurmctld slurmd slurm-client munge >/dev/null
fi
make -s -C "$root" setup

work=$(mktemp -d)
daemons=()
trap 'kill "${daemons[@]}" 2>/dev/null; wait; rm -rf "$work" "$conf"' EXIT
mkdir -p "$work"/{state,spool,local,cluster} /run/munge /etc/slurm
cat >"$conf" <<CONF
$mark
ClusterName=bio2if
SlurmctldHost=$(hostname -s)(127.0.0.1)
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
StateSaveLocation=$work/state
SlurmdSpoolDir=$work/spool
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_Core
SlurmdParameters=config_overrides
MpiDefault=none
ReturnToService=2
NodeName=$(hostname -s) NodeAddr=127.0.0.1 CPUs=2 RealMemory=4000
PartitionName=main Nodes=ALL Default=YES State=UP
CONF
if ! munge -n >/dev/null 2>&1; then
    munged --foreground --force 2>"$work/munged.log" &
    daemons+=($!)
    sleep 1
fi
slurmctld -D >"$work/slurmctld.log" 2>&1 &
daemons+=($!)
slurmd -D >"$work/slurmd.log" 2>&1 &
daemons+=($!)
for _ in $(seq 30); do
    [ "$(sinfo -h -o %t 2>/dev/null)" = idle ] && break
    sleep 1
done
[ "$(sinfo -h -o %t)" = idle ] || { tail "$work"/*.log; exit 1; }

cat >"$work/sweep.yaml" <<CONFIG
sweeps:
  small:
    model: connor_stevens
    method: paper
    parameters: {g_A: [0, 47.7, 200], g_Na: [0, 120]}
    currents: [12]
    points_per_job: 3
CONFIG
sweep() { "$root/.venv/bin/bio2if" reproduce results/sweeps/small/summary.nc "$@" --configfile "$work/sweep.yaml"; }
(cd "$work/local" && sweep --quiet rules)
slurm=(--profile slurm --slurm-no-account --slurm-status-command squeue
    --slurm-init-seconds-before-status-checks 5 --seconds-between-status-checks 5)
(cd "$work/cluster" && sweep "${slurm[@]}")
(cd "$work/cluster" && sweep "${slurm[@]}") | grep "Nothing to be done"

silent='cases={cs_gA47: {data: {start: 1, stop: 0}}}'
(cd "$work/cluster" && "$root/.venv/bin/bio2if" reproduce results/cases/cs_gA47/data.nc \
    "${slurm[@]}" --retries 0 --config "$silent" 2>&1 || true) | tee "$work/failure.txt"
grep -q "Error in test_data: ReductionError: the test data crosses" "$work/failure.txt"

echo "Slurm completed $(squeue -h -t COMPLETED | wc -l) jobs."
[ -n "$(squeue -h -t COMPLETED)" ]
"$root/.venv/bin/python" - "$work" <<'PYTHON'
import sys

import xarray as xr

summaries = [xr.load_dataset(f"{sys.argv[1]}/{run}/results/sweeps/small/summary.nc") for run in ("local", "cluster")]
xr.testing.assert_identical(*summaries)
print("The Slurm run gives the same summary as the local one.")
PYTHON
