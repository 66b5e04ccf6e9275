subdir('_ext')
if not get_option('wheel')
  subdir_done()
endif

# Python files are installed as they lie, so a new one in these folders needs no entry.
foreach folder : ['_batch', '_cli', '_core', '_napari', 'io', 'models']
  install_subdir(folder, install_dir: py.get_install_dir() / 'geoseg', install_tag: 'python-runtime',
                 exclude_directories: '__pycache__')
endforeach
py.install_sources(
  '__init__.py', '__main__.py', '_distance.py', '_embedding.py', '_job.py', '_metrics.py',
  '_results.py', '_segment.py', '_shapes.py', '_smoothing.py', '_solver.py', 'cython_api.pxd',
  'cython_api.pyi', 'napari.yaml', 'numba_api.py', 'py.typed', 'solvers.py',
  subdir: 'geoseg',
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
