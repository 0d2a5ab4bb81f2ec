# For rattler-build: rattler-build build --recipe conda/recipe.yaml -c conda-forge
# It builds this checkout. A feedstock would name a published sdist as the source, and its maintainers.
package:
  name: voronoibin
  version: 0.4.0

source:
  path: ..

build:
  number: 0
  script: python -m pip install . --no-deps --no-build-isolation
  python:
    version_independent: true  # the kernels use Python's stable ABI
    entry_points:
      - voronoibin = voronoibin.cli:run

requirements:
  build:
    - ${{ compiler("c") }}
    - ${{ stdlib("c") }}
  host:
    - python
    - python-abi3
    - pip
    - setuptools >=77
    - cython >=3.1
    - extension-helpers >=1.4,<2
  run:
    - python
    - numpy >=1.26
    - scipy >=1.11.2
    - astropy-base >=6.1
    - spectral-cube >=0.6.6
    - matplotlib-base >=3.8
    - tqdm >=4.66
    - cloudpickle >=3.0

tests:
  - script:
      - voronoibin demo

about:
  summary: Adaptive binning of integral-field cubes, from the file to spectra ready for fitting
  license: BSD-3-Clause
  license_file: LICENSE.rst
