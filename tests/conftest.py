import os

from hypothesis import settings

# The tests run in parallel, and their matrices are small: BLAS's own threads would only spin.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    """The workflow's tests take longest, so they go first, and no worker ends up alone."""
    items.sort(key=lambda item: item.path.parent.name != "workflow")
