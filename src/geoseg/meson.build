py.install_sources(
  '__init__.py',
  '_distance.py',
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

subdir('_ext')
