# Snakemake applies this profile by itself, since it stands beside the Snakefile.

# Each rule's params hold a digest of its code, which sees imported modules and ignores reinstalls.
rerun-triggers: [mtime, params, input]
# After a kill, redo the jobs that were running.
rerun-incomplete: true
# The default scheduler starts a solver before each job, which takes longer than many of ours.
scheduler: greedy
