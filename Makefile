# Needs Python 3.11 or newer, and nothing else. uv goes in .tools, and the locked packages in .venv.
PYTHON ?= python3
CORES ?= all
UV_VERSION = 0.13.15

SYNC = .tools/bin/python -m uv sync --locked --inexact --quiet
RUN = .venv/bin/python
SNAKEMAKE = $(RUN) -P -m snakemake $(if $(FULL_LOG),--config full_log=true) --cores $(CORES)

.PHONY: figures sweep beyond report test test-slurm test-lowest benchmarks

figures: .venv/.run
	$(SNAKEMAKE)

sweep beyond: .venv/.run
	$(SNAKEMAKE) $@

report: figures
	$(RUN) -P -m snakemake --report report.html

test: .venv/.dev
	$(RUN) -m ruff check
	$(RUN) -m ruff format --check
	$(RUN) -m mypy
	$(RUN) -m pytest --numprocesses auto --maxprocesses 4 --dist loadfile --no-loadscope-reorder

test-slurm: .venv/.run
	bash tests/cluster/one_node_slurm.sh $(RUN)

test-lowest: .tools/.uv
	$(PYTHON) tests/lowest_versions.py .tools/bin/python -m uv

benchmarks: .venv/.benchmarks
	$(RUN) benchmarks/all.py $(TOPIC)

.tools/.uv:
	$(PYTHON) -m venv --clear .tools
	.tools/bin/python -m pip install --quiet uv==$(UV_VERSION)
	touch $@

.venv/.run: .tools/.uv uv.lock pyproject.toml
	@echo "Installing the locked packages into .venv"
	$(SYNC) --no-dev
	touch $@

.venv/.dev .venv/.benchmarks: .venv/.%: .tools/.uv uv.lock pyproject.toml
	$(SYNC) --group $*
	touch $@ .venv/.run
