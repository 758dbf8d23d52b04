"""`snakemake --logger kposense`. Snakemake finds a plugin by the name of its package."""

from kposense.study.terminal import Terminal as LogHandler

__all__ = ["LogHandler"]
