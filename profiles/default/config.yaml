# Snakemake applies this profile by itself, since it stands beside the Snakefile.

# A progress bar and a summary. The whole log is in .snakemake/log/.
logger: kposense
# Each rule's `sources` sees changes to its settings and code, and ignores reinstalls.
rerun-triggers: [mtime]
# After a kill, redo the jobs that were running.
rerun-incomplete: true
# The default scheduler starts a solver before each job, which takes longer than many of ours.
scheduler: greedy
