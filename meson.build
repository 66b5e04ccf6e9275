project(
  'geoseg',
  'c',
  version: '0.1.0',
  license: 'BSD-3-Clause',
  meson_version: '>=1.3',
  default_options: ['c_std=c11', 'optimization=3'],
)

py = import('python').find_installation(pure: false)

subdir('src/geoseg')
subdir('packaging')
