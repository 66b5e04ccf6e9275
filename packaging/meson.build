# libgeoseg, and the files by which CMake and pkg-config find it.
windows = host_machine.system() == 'windows'
target = {'dependencies': kernels_dep, 'install': true}
if windows
  # If the compiler leaves Python's half, the linker must resolve its names before dropping it. For
  # MSVC, Python's headers also ask for python3.lib, which is in no folder that the linker searches.
  target += {
    'c_args': '-DGEOSEG_API=__declspec(dllexport)',
    'dependencies': [kernels_dep, py.dependency()],
    'link_args': gnu_like ? [] : ['/NODEFAULTLIB:python3.lib'],
  }
endif

# Paths in these settings are relative to the library's folder.
settings = {
  'version': meson.project_version(),
  'import': gnu_like ? 'libgeoseg.dll.a' : 'geoseg.lib',
  'libm': libm.found() ? 'm' : '',
}
if get_option('wheel')
  # A wheel cannot hold the links that a versioned library needs.
  libdir = py.get_install_dir() / 'geoseg/lib'
  libgeoseg = shared_library('geoseg', install_dir: libdir, kwargs: target)
  settings += {
    'include': '../include',
    'shared': fs.name(libgeoseg.full_path()),
    'rpath': windows ? '' : '-Wl,-rpath,${libdir}',
  }
  configure_file(input: 'geoseg.pc.in', output: '@BASENAME@', configuration: settings,
                 install_dir: libdir / 'pkgconfig', install_tag: 'runtime')
else
  libdir = get_option('prefix') / get_option('libdir')
  libgeoseg = shared_library('geoseg', soversion: 0, version: meson.project_version(),
                             kwargs: target)
  static_library('geoseg', dependencies: kernels_dep, pic: true, install: true)
  install_headers(public_header)
  import('pkgconfig').generate(libgeoseg, description: 'Selective image segmentation')
  shared_folder = get_option('prefix') / get_option(windows ? 'bindir' : 'libdir')
  settings += {
    'include': fs.as_posix(fs.relative_to(get_option('prefix') / get_option('includedir'), libdir)),
    'shared': fs.as_posix(fs.relative_to(shared_folder / fs.name(libgeoseg.full_path()), libdir)),
  }
endif
foreach template : ['geoseg-config.cmake.in', 'geoseg-config-version.cmake.in']
  configure_file(input: template, output: '@BASENAME@', configuration: settings,
                 install_dir: libdir / 'cmake/geoseg',
                 install_tag: get_option('wheel') ? 'runtime' : 'devel')
endforeach
