# kposense run --slurm, or snakemake --profile profiles/slurm. See docs/cluster.md.
executor: slurm
jobs: 200             # in the queue at a time
local-cores: 2        # for the small steps, which stay on the node that you start from
retries: 2            # each with twice the memory and run time of the try before
latency-wait: 60      # seconds for a file to appear on the shared file system

# These three suit a cluster without accounting. With it, drop the first two.
slurm-no-account: true
slurm-status-command: squeue
slurm-init-seconds-before-status-checks: 2
seconds-between-status-checks: 2

# default-resources:
#   slurm_account: your-account
#   slurm_partition: your-partition
