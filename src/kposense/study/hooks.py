"""The one way to act around a run of Snakemake, which has no hook for that.

While it reads the rules it does not yet say whether this is a dry run, a graph or a report, and
`onstart` comes only after its own lock.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any


def around_runs(
    workflow: Any, context: Callable[[Any], AbstractContextManager[Any]], *, once: str = ""
) -> None:
    """Have each run of `workflow` take place inside a context. The last one given is outermost.

    Args:
        context: takes the executor's `common_settings`, which say if the run is dry or local.
        once: a name, for a context that several modules of one workflow share.
    """
    if not workflow.is_main_process or (once and hasattr(workflow, f"kposense_{once}")):
        return
    execute = workflow.execute

    def inside(executor_plugin: Any, **options: Any) -> Any:
        with context(executor_plugin.common_settings):
            return execute(executor_plugin=executor_plugin, **options)

    workflow.execute = inside
    if once:
        setattr(workflow, f"kposense_{once}", True)
