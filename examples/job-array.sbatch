#!/bin/sh
# One shard of a study in each task of a SLURM job array. The tasks need no connection to anything.
#
#   sbatch --array=0-15 job-array.sbatch 16 STUDY --out DIR
#   truecover merge DIR --out DIR
#
# The first argument is the number of shards, and the rest are those of `truecover run`. A task that was cut short
# resumes when it is submitted again, with the same arguments: --array=3,7, say. See docs/clusters.md.

#SBATCH --job-name=truecover
#SBATCH --cpus-per-task=4
#SBATCH --mem-per-cpu=1G
#SBATCH --time=01:00:00
#SBATCH --output=truecover-%A-%a.log

# If jobs do not inherit your environment, activate the one with truecover here.

set -eu
shards=$1
shift
# With exec, SLURM's SIGTERM at the wall time stops truecover itself, which keeps its finished work.
exec truecover run "$@" --shard "$SLURM_ARRAY_TASK_ID/$shards"
