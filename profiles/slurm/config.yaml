# kposense run --slurm, or snakemake --profile profiles/slurm. See docs/cluster.md.
executor: slurm
jobs: 100             # in the queue at a time; each can hold a temporary file of 300 MB
local-cores: 2        # for the small steps, which stay on the node that you start from
retries: 2            # each with twice the memory and run time of the try before
latency-wait: 60      # seconds for a file to appear on the shared file system

# Without these, jobs go to your default account and the site's default partition.
# default-resources:
#   slurm_account: your-account
#   slurm_partition: your-partition

# On a cluster that keeps no accounts, where `sacct` fails:
# slurm-status-command: squeue

# For fewer jobs: a shard's stages as one, and a sweep's points sixteen at a time.
# groups: [simulate=shard, filter=shard, likelihood=shard, sweep_point=points]
# group-components: [points=16]
