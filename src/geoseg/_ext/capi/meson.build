# libgeoseg is the kernels' own C, compiled again with nothing exported. Python's half of each file
# is then unreachable. The compiler drops it, or else the linker does.
exported = [
  'geoseg_aos', 'geoseg_fast_marching', 'geoseg_fast_marching_double', 'geoseg_geodesic_distance',
  'geoseg_primal_dual', 'geoseg_segment_geodesic', 'geoseg_smooth',
]
# The vector modules that it uses, with the functions that must be renamed in each build of them.
kernels = {
  'aos/aos': ['run_aos'],
  'energy/energy': ['compute_energy'],
  'energy/terms': ['add_anti_marker_term', 'compute_edge_map', 'normalise'],
  'image/scaling': ['scale_floats'],
  'marching/euclidean': ['euclidean_transform'],
  'primal_dual/primal_dual': ['run_primal_dual'],
  'smoothing/gauss_seidel': ['smooth_channels'],
  'capi/functions': exported,
}
functions = custom_target(input: 'functions.pyx', output: 'functions.c',
                          depfile: 'functions.c.dep', command: cythonize)
members = []
symbols = []
foreach path, names : kernels
  members += sources.get(path, functions)
  symbols += names
  symbols += '__pyx_module_is_main_geoseg___ext__' + path.replace('/', '__')
endforeach

unexported = c_args + ['-DGEOSEG_WITHOUT_PYTHON', '-DGEOSEG_API=', '-DPy_LIMITED_API=0x030B0000']
unexported += gnu_like ? ['-ffunction-sections', '-fdata-sections'] : ['/Gy', '/Gw']
part = {
  'dependencies': py.dependency().partial_dependency(compile_args: true, includes: true),
  'gnu_symbol_visibility': 'hidden',
  'include_directories': headers,
  'pic': true,
}
parts = [
  static_library('scalar_kernels', sources['image/hull'], sources['marching/marching'],
                 c_args: unexported, kwargs: part),
]
foreach suffix, flags : instruction_sets
  renames = []
  foreach symbol : symbols
    renames += f'-D@symbol@=@symbol@_@suffix@'
  endforeach
  parts += static_library(f'kernels_@suffix@', members, c_args: unexported + flags + renames,
                          kwargs: part)
endforeach

link_args = ['-Wl,--gc-sections'] + (get_option('debug') ? [] : ['-Wl,--discard-all'])
if host_machine.system() == 'darwin'
  link_args = ['-Wl,-dead_strip']
elif not gnu_like
  link_args = ['/OPT:REF']
endif
kernels_dep = declare_dependency(
  sources: files('dispatch.c'),
  include_directories: headers,
  link_with: parts,
  link_args: link_args,
  dependencies: libm,
)

target = {'dependencies': kernels_dep, 'install': true}
if host_machine.system() == 'windows'
  # If the compiler leaves Python's half, the linker must resolve its names before dropping it. For
  # MSVC, Python's headers also ask for python3.lib, which is in no folder that the linker searches.
  target += {
    'c_args': '-DGEOSEG_API=__declspec(dllexport)',
    'dependencies': [kernels_dep, py.dependency()],
    'link_args': gnu_like ? [] : ['/NODEFAULTLIB:python3.lib'],
  }
endif
if get_option('wheel')
  # A wheel cannot hold the links that a versioned library needs.
  shared_library('geoseg', install_dir: py.get_install_dir() / 'geoseg/lib', kwargs: target)
else
  libgeoseg = shared_library('geoseg', soversion: 0, version: meson.project_version(),
                             kwargs: target)
  install_headers('../../include/geoseg.h')
  import('pkgconfig').generate(libgeoseg, description: 'Selective image segmentation')
endif
