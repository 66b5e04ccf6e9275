# libgeoseg is the kernels' own C, compiled again with nothing exported. Python's half of each file
# is then unreachable. The compiler drops it, or else the linker does.
foreach name : ['default_model', 'paper_model']
  sources += {
    f'capi/@name@': custom_target(input: f'@name@.pyx', output: f'@name@.c', depfile: f'@name@.c.dep',
                                  depends: cython_api_pxd, command: cythonize),
  }
endforeach
scalar_members = ['image/components', 'image/hull', 'marching/marching']
vector_members = auto_steps + [
  'aos/aos', 'capi/default_model', 'capi/paper_model', 'energy/energy', 'energy/terms',
  'image/resampling', 'image/scaling', 'marching/euclidean', 'primal_dual/primal_dual',
  'smoothing/gauss_seidel',
]

# A target that depends on `renames[suffix]` defines and calls the kernels of that instruction set.
renamed = []
foreach kind, members : {'--scalar': scalar_members, '--vector': vector_members}
  renamed += kind
  foreach path : members
    renamed += files(f'../@path@.pyx')
  endforeach
endforeach
renames = {}
foreach suffix, flags : instruction_sets
  header = custom_target(output: f'renames_@suffix@.h', build_always_stale: true,
                         command: [find_program(codegen / 'renames.py'), '@OUTPUT@', suffix, renamed])
  include = (gnu_like ? '-include' : '/FI') + f'renames_@suffix@.h'
  renames += {suffix: declare_dependency(sources: header, compile_args: include)}
endforeach

unexported = c_args + ['-DGEOSEG_WITHOUT_PYTHON', '-DGEOSEG_API=', '-DPy_LIMITED_API=0x030B0000']
unexported += gnu_like ? ['-ffunction-sections', '-fdata-sections'] : ['/Gy', '/Gw']
python_headers = py.dependency().partial_dependency(compile_args: true, includes: true)
part = {'gnu_symbol_visibility': 'hidden', 'include_directories': headers, 'pic': true}

members = []
foreach path : scalar_members
  members += sources[path]
endforeach
scalar_kernels = static_library('scalar_kernels', members, c_args: unexported,
                                dependencies: [python_headers, renames['baseline']], kwargs: part)

# Under the sanitizers the network would take most of the tests' time, although its arrays have the
# same few shapes for every image. So a checked build leaves it as it is in a release.
network_args = get_option('boundscheck') and gnu_like ? ['-fno-sanitize=all', '-O3'] : []

members = []
foreach path : vector_members
  if path != 'auto/network'
    members += sources[path]
  endif
endforeach
parts = [scalar_kernels]
vector_kernels = {}
foreach suffix, flags : instruction_sets
  build = part + {'dependencies': [python_headers, renames[suffix]]}
  network = static_library(f'network_@suffix@', sources['auto/network'],
                           c_args: unexported + flags + network_args, kwargs: build)
  library = static_library(f'kernels_@suffix@', members, c_args: unexported + flags,
                           link_with: network, kwargs: build)
  parts += library
  vector_kernels += {suffix: library}
endforeach

weights = custom_target(input: ['../../models/_auto/slices.npz', '../../models/_auto/volumes.npz'],
                        output: 'weights.c',
                        command: [find_program(codegen / 'weights.py'), '@OUTPUT@', '@INPUT@'])
parts += static_library('weights', weights, kwargs: part)

link_args = ['-Wl,--gc-sections'] + (get_option('debug') ? [] : ['-Wl,--discard-all'])
if host_machine.system() == 'darwin'
  link_args = ['-Wl,-dead_strip']
elif not gnu_like
  link_args = ['/OPT:REF']
endif
kernels_dep = declare_dependency(
  sources: [files('status.c'), custom_target(output: 'dispatch.c', kwargs: from_header)],
  include_directories: headers,
  link_with: parts,
  link_args: link_args,
  dependencies: libm,
)
