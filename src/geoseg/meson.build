# The header is the one place where the interface for compiled code is declared.
codegen = meson.project_source_root() / 'codegen'
public_header = files('include/geoseg.h')
from_header = {
  'input': public_header,
  'command': [find_program(codegen / 'interfaces.py'), '@INPUT@', '@OUTPUT@'],
}
cython_api_pxd = custom_target(output: 'cython_api.pxd', install: get_option('wheel'),
                               install_dir: py.get_install_dir() / 'geoseg',
                               install_tag: 'python-runtime', kwargs: from_header)

subdir('_ext')
if not get_option('wheel')
  subdir_done()
endif

# Python files are installed as they lie, so a new one in these folders needs no entry.
foreach folder : ['_batch', '_cli', '_core', '_napari', '_tuning', 'io', 'models']
  install_subdir(folder, install_dir: py.get_install_dir() / 'geoseg', install_tag: 'python-runtime',
                 exclude_directories: '__pycache__')
endforeach
py.install_sources(
  '__init__.py', '__main__.py', '_distance.py', '_embedding.py', '_job.py', '_metrics.py',
  '_numba_bridge.py', '_refinement.py', '_results.py', '_segment.py', '_shapes.py',
  '_smoothing.py', '_solver_base.py', 'cython_api.pyi', 'napari.yaml', 'numba_api.py', 'py.typed', 'solvers.py',
  subdir: 'geoseg',
)
py.install_sources(public_header, subdir: 'geoseg/include')

version_module = configure_file(input: '_version.py.in', output: '_version.py',
                                configuration: {'version': meson.project_version()})
py.install_sources(version_module, subdir: 'geoseg')

py.extension_module(
  'cython_api',
  custom_target(input: custom_target(output: 'cython_api.pyx', kwargs: from_header),
                output: 'cython_api.c', depfile: 'cython_api.c.dep', depends: cython_api_pxd,
                command: cythonize + ['--module-name', 'geoseg.cython_api']),
  c_args: '-DGEOSEG_API=',
  dependencies: kernels_dep,
  limited_api: '3.11',
  install: true,
  subdir: 'geoseg',
)
