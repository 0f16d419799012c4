# conda env create -f environment.yml && conda activate evaclib
# conda supplies only Python; the dependencies are those of pyproject.toml.
name: evaclib
channels:
  - conda-forge
dependencies:
  - python=3.13
  - pip
  - pip:
      - -c constraints.txt
      - -e .
