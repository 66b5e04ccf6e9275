cc = meson.get_compiler('c')
cython = find_program('cython')
gnu_like = cc.get_argument_syntax() == 'gcc'

# The first two flags let loops with square roots and conditional expressions vectorise. The third
# forbids fused multiply-add, so that every instruction set gives the same bits.
c_args = gnu_like ? ['-fno-math-errno', '-fno-trapping-math', '-ffp-contract=off'] : []

# Kernels pass constants to inline functions to get a specialised loop, so inlining is not optional.
inline = gnu_like ? 'inline __attribute__((always_inline, unused))' : '__forceinline'
c_args += f'-DCYTHON_INLINE=@inline@'

# gcc would interleave two iterations of the network's inner loop, and then run out of registers.
c_args += cc.get_supported_arguments('-fno-loop-unroll-and-jam')

# On Windows gcc aligns the stack to only 16 bytes, and yet spills wider vectors to it with aligned
# moves (gcc bug 54412).
if host_machine.system() == 'windows' and cc.get_id() == 'gcc'
  c_args += '-Wa,-muse-unaligned-vector-move'
endif
libm = cc.find_library('m', required: false)

# _ext/__init__.py picks one of these instruction sets when it is imported.
instruction_sets = {'baseline': []}
if host_machine.cpu_family() == 'x86_64'
  instruction_sets += {
    'avx2': gnu_like ? ['-mavx2'] : ['/arch:AVX2'],
    'avx512': gnu_like ? ['-mavx512f', '-mavx512vl', '-mavx512bw', '-mavx512dq',
                          '-mprefer-vector-width=512'] : ['/arch:AVX512'],
  }
endif

# These two lists name every kernel module that Python imports. A scalar module is built once, and a
# vector module is built once for each instruction set.
scalar_modules = [
  'common/py_executor', 'image/components', 'image/hull', 'marching/marching',
]
vector_modules = [
  'aos/aos', 'aos/level_set', 'auto/bindings', 'energy/energy', 'energy/terms', 'image/resampling',
  'image/scaling', 'marching/euclidean', 'primal_dual/denoising', 'primal_dual/primal_dual',
  'smoothing/gauss_seidel',
]
# The steps of the default model have no Python half. 'auto/bindings' links them, and calls them.
auto_steps = [
  'auto/candidates', 'auto/contrast', 'auto/correction', 'auto/forcing', 'auto/inputs',
  'auto/network', 'auto/objects', 'auto/patches', 'auto/planes', 'auto/prediction', 'auto/pyramid',
  'auto/search', 'auto/segment', 'auto/solve',
]
fs = import('fs')
headers = include_directories('.', 'common', '../include')

checks = get_option('boundscheck') ? 'True' : 'False'
cythonize = [
  cython, '-3', '-I', meson.project_source_root() / 'src', '-I', meson.project_build_root() / 'src',
  '-X', f'boundscheck=@checks@,initializedcheck=@checks@,wraparound=False,cdivision=True',
  '-X', 'auto_pickle=False,autotestdict=False',
  '--shared', 'geoseg._ext._cyutility', '-M', '@INPUT@', '-o', '@OUTPUT@',
]

# One copy of the memoryview code for all modules keeps the build short and the wheel small.
sources = {
  '_cyutility': custom_target(output: '_cyutility.c',
                              command: [cython, '-3', '--generate-shared', '@OUTPUT@']),
}
foreach path : scalar_modules + vector_modules + auto_steps
  sources += {
    path: custom_target(input: f'@path@.pyx', output: '@BASENAME@.c', depfile: '@BASENAME@.c.dep',
                        command: cythonize),
  }
endforeach

subdir('capi')
if not get_option('wheel')
  subdir_done()
endif

# `builds` maps the name of each extension module that a source becomes to its build arguments. The
# builds of a vector module share one C file, so a macro gives each its own init function.
foreach path : ['_cyutility'] + scalar_modules + vector_modules
  name = fs.name(path)
  builds = {name: {'c_args': c_args}}
  if path in vector_modules
    builds = {}
    foreach suffix, flags : instruction_sets
      build = {'c_args': c_args + flags + [f'-DPyInit_@name@=PyInit_@name@_@suffix@']}
      if path == 'auto/bindings'
        build += {
          'link_with': [vector_kernels[suffix], scalar_kernels],
          'link_args': link_args,
          'dependencies': [libm, renames[suffix]],
        }
      endif
      builds += {f'@name@_@suffix@': build}
    endforeach
  endif
  foreach module, build : builds
    py.extension_module(module, sources[path], include_directories: headers,
                        kwargs: {'dependencies': libm} + build, limited_api: '3.11', install: true,
                        subdir: fs.parent(f'geoseg/_ext/@path@'))
  endforeach
endforeach

# The dictionary serves as a set, since several modules share one __init__.py.
python_files = {'__init__.py': true}
foreach path : scalar_modules + vector_modules
  python_files += {f'@path@.pyi': true, fs.parent(path) / '__init__.py': true}
endforeach
py.install_sources(python_files.keys(), subdir: 'geoseg/_ext', preserve_path: true)
