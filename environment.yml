# conda env create -f environment.yml && conda activate curved-darcy && pip install .
name: curved-darcy
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python>=3.12
  - fenics-dolfinx=0.11.*
  - petsc=*=real_*
  - mpich
  - python-gmsh>=4.13
  - pip
  # Those of pyproject.toml, so that pip adds nothing but this package.
  - contourpy>=1.2
  - matplotlib-base>=3.9
  - numpy>=2.1
  - pydantic>=2.10
  - rich>=13.9
  - scipy>=1.13
  - shapely>=2.1
  - python-symengine>=0.14
  # The extra [gis], for map files and GeoTIFF.
  - pyogrio>=0.10
  - pyproj>=3.6
  - rasterio>=1.4
