"""What a user probably meant by a run that has nothing to make."""

from collections.abc import Callable, Collection
from pathlib import Path

from kposense.study.config import Config

_EMPTY = {
    "all": "the default target draws the config's `figures`, and it names none",
    "studies": "the config has no study without a `grid` or a `sheet`",
    "sweep": "no study in the config has a `grid`",
    "beyond": "the config names no figure under `beyond`",
}


def nothing_to_make(
    config: Config, targets: Collection[str], target_of: Callable[[str], str]
) -> str:
    """Why these `targets` need no job, and the command for each study that has no results yet."""
    contents = config.figures, config.studies, config.sweeps, config.beyond
    empty = [name for name, content in zip(_EMPTY, contents, strict=True) if not content]
    reasons = [_EMPTY[name] for name in targets if name in empty]
    words = f"nothing to make: {'; '.join(reasons) or 'all that was asked for is up to date'}"
    named = [*config.studies, *config.sweeps, *config.measured]
    if waiting := [name for name in named if not Path(config.results, name).exists()]:
        quick = " --quick" if config.quick else ""
        command = f"kposense run {target_of(waiting[-1])}{quick}"
        words += (
            f"\n  These studies have not been run: {', '.join(waiting)}\n  To run one, add its "
            f"name to the command, as in `{command}`. The targets "
            "`studies`, `sweep` and `measured` run all of a kind."
        )
    return words
