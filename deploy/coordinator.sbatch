#!/usr/bin/env bash
# Runs the coordinator as a job of its own, for sites that allow no long process on a login node.
# Two minutes before its walltime it stops cleanly and requeues itself, until the work is done.
#
#   sbatch deploy/coordinator.sbatch study.toml --cluster slurm.toml
#
# The arguments are those of `farm run`. Submit it from the environment that has `farm`, or set
# FARM to its path. Give any deadline as a date: a time span would start anew at each requeue.
#
#SBATCH --job-name=simfarm-coordinator
#SBATCH --cpus-per-task=1
#SBATCH --mem=4G
#SBATCH --time=1-00:00:00
#SBATCH --signal=B:USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append

# sbatch would hand this job's memory and cores down to the workers' jobs.
unset SLURM_MEM_PER_NODE SLURM_MEM_PER_CPU SLURM_CPUS_PER_TASK SLURM_TRES_PER_TASK

out_of_time= signalled=
trap 'out_of_time=yes signalled=yes; kill -TERM "$coordinator"' USR1
# On `scancel`, Slurm kills whatever this script leaves, so it must outlive the coordinator.
trap 'out_of_time= signalled=yes; kill -TERM "$coordinator"' TERM
"${FARM:-farm}" run "$@" &
coordinator=$!

# A signal ends `wait` early, while the coordinator is still storing results and cancelling jobs.
while :; do
    signalled=
    wait "$coordinator"
    status=$?
    [ -n "$signalled" ] || break
done
if [ -n "$out_of_time" ]; then
    # 130 is a clean stop, and 143 a stop before it had begun. Anything else is an end.
    if [ "$status" = 130 ] || [ "$status" = 143 ]; then
        exec scontrol requeue "$SLURM_JOB_ID"
    fi
fi
exit "$status"
