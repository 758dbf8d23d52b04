# conda env create -f environment.yml && conda activate kposense
name: kposense
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python>=3.11,<3.14
  - h5py>=3.11
  - matplotlib-base>=3.8
  - numba>=0.61,<0.69  # the newest tried: _kernels builds on numba's unstable low-level API
  - numpy>=2.0
  - openpyxl>=3.1
  - pandas>=2.2
  - pyarrow>=16
  - scipy>=1.13
  - tqdm>=4.66
  - pip
  - pip:
      - --editable .  # brings Snakemake, which conda-forge does not carry
