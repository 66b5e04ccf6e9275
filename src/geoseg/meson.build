subdir('_ext')
if not get_option('wheel')
  subdir_done()
endif

py.install_sources(
  '__init__.py',
  '_distance.py',
  '_embedding.py',
  '_extras.py',
  '_labels.py',
  '_layout.py',
  '_metrics.py',
  '_problem.py',
  '_resampling.py',
  '_results.py',
  '_scene.py',
  '_segment.py',
  '_shapes.py',
  '_smoothing.py',
  'cython_api.pxd',
  'cython_api.pyi',
  'numba_api.py',
  'py.typed',
  'solvers.py',
  subdir: 'geoseg',
)
py.install_sources(
  '_inputs/__init__.py',
  '_inputs/arrays.py',
  '_inputs/markers.py',
  '_inputs/values.py',
  subdir: 'geoseg/_inputs',
)
py.install_sources(
  'models/__init__.py',
  'models/_auto.py',
  'models/_base.py',
  'models/_constants.py',
  'models/_convex.py',
  'models/_cut.py',
  'models/_geodesic.py',
  'models/_level_sets.py',
  'models/_liu.py',
  'models/_nguyen.py',
  'models/_piece.py',
  'models/_terms.py',
  subdir: 'geoseg/models',
)
py.install_sources('include/geoseg.h', subdir: 'geoseg/include')

py.extension_module(
  'cython_api',
  custom_target(input: 'cython_api.pyx', output: 'cython_api.c', depfile: 'cython_api.c.dep',
                command: cythonize),
  c_args: '-DGEOSEG_API=',
  dependencies: kernels_dep,
  limited_api: '3.11',
  install: true,
  subdir: 'geoseg',
)
