# conda env create -f envs/environment.yaml && conda activate bio2if && pip install --no-deps .
name: bio2if
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python=3.11
  - pip
  - pip:
      - -r requirements.txt
