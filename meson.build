project(
  'geoseg',
  'c',
  # The version is set only in the header, as GEOSEG_VERSION.
  version: run_command('codegen/version.py', files('src/geoseg/include/geoseg.h'),
                       check: true).stdout().strip(),
  license: 'BSD-3-Clause',
  meson_version: '>=1.3',
  default_options: ['c_std=c11', 'optimization=3'],
)

py = import('python').find_installation(pure: false)

subdir('src/geoseg')
subdir('packaging')
