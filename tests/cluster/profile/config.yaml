# For the one-node Slurm of the tests: it keeps no accounts, and can be asked often.
executor: slurm
jobs: 200
local-cores: 2
retries: 2
slurm-status-command: squeue
slurm-init-seconds-before-status-checks: 2
seconds-between-status-checks: 2
