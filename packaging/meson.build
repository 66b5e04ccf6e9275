# This links and installs libgeoseg, with the files by which CMake and pkg-config find it.
#
# With the option `wheel`, the library goes inside the Python package. Without it, the library is
# installed under the prefix like any other, in both a shared and a static form.

windows = host_machine.system() == 'windows'
shared_settings = {'dependencies': kernels_dep, 'install': true}
if windows
  # If the compiler keeps the kernels' unreachable Python wrappers, a Windows linker must resolve
  # the symbols that they use before it drops them. So Python's library is a dependency here. For
  # MSVC, Python's headers also ask for python3.lib, which is in no folder that the linker searches.
  shared_settings += {
    'c_args': '-DGEOSEG_API=__declspec(dllexport)',
    'dependencies': [kernels_dep, py.dependency()],
    'link_args': gnu_like ? [] : ['/NODEFAULTLIB:python3.lib'],
  }
endif

# These values fill in the templates in this folder. A path is relative to the library's folder.
template_values = {
  'version': meson.project_version(),
  'import_library': gnu_like ? 'libgeoseg.dll.a' : 'geoseg.lib',
  'libm': libm.found() ? 'm' : '',
}
if get_option('wheel')
  libdir = py.get_install_dir() / 'geoseg/lib'
  # The library has no soversion, because a wheel cannot hold the symbolic links for one.
  libgeoseg = shared_library('geoseg', install_dir: libdir, kwargs: shared_settings)
  template_values += {
    'include_dir': '../include',
    'shared_library': fs.name(libgeoseg.full_path()),
    'rpath': windows ? '' : '-Wl,-rpath,${libdir}',
  }
  configure_file(input: 'geoseg.pc.in', output: '@BASENAME@', configuration: template_values,
                 install_dir: libdir / 'pkgconfig', install_tag: 'runtime')
else
  libdir = get_option('prefix') / get_option('libdir')
  libgeoseg = shared_library('geoseg', soversion: 0, version: meson.project_version(),
                             kwargs: shared_settings)
  static_library('geoseg', dependencies: kernels_dep, pic: true, install: true)
  install_headers(public_header)
  import('pkgconfig').generate(libgeoseg, description: 'Selective image segmentation')

  include_dir = get_option('prefix') / get_option('includedir')
  # Windows keeps a DLL with the programs, and not with the libraries.
  shared_dir = get_option('prefix') / get_option(windows ? 'bindir' : 'libdir')
  shared_path = shared_dir / fs.name(libgeoseg.full_path())
  template_values += {
    'include_dir': fs.as_posix(fs.relative_to(include_dir, libdir)),
    'shared_library': fs.as_posix(fs.relative_to(shared_path, libdir)),
  }
endif

foreach template : ['geoseg-config.cmake.in', 'geoseg-config-version.cmake.in']
  configure_file(input: template, output: '@BASENAME@', configuration: template_values,
                 install_dir: libdir / 'cmake/geoseg',
                 install_tag: get_option('wheel') ? 'runtime' : 'devel')
endforeach
