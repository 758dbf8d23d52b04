"""Where the shipped workflow is: inside an installed package, or at the top of a checkout."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parents[1]
_INSTALLED = _PACKAGE / "_workflow"
HOME = _INSTALLED if (_INSTALLED / "Snakefile").exists() else _PACKAGE.parents[1]


def workflow_path() -> str:
    """The path of the workflow's Snakefile, for `module` in a Snakefile of your own.

    Returns:
        The path as text, which is what Snakemake's `snakefile:` takes.

    Example:
        >>> import kposense as kp
        >>> kp.workflow_path().endswith("Snakefile")
        True
    """
    return str(HOME / "Snakefile")
