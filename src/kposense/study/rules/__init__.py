"""What the workflow's rules call as Snakemake builds its graph of jobs. No job imports it."""
