# This builds the parts of libgeoseg, and gathers them in `kernels_dep`. packaging/ links them.
#
# The library is the C that Cython writes for the kernels, compiled a second time with hidden
# symbols. That leaves the Python wrappers in each file unreachable, so the compiler or the linker
# drops them, and the library does not need Python.

foreach name : ['default_model', 'paper_model']
  sources += {
    f'capi/@name@': custom_target(input: f'@name@.pyx', output: f'@name@.c',
                                  depfile: f'@name@.c.dep', depends: cython_api_pxd,
                                  command: cythonize),
  }
endforeach

# A scalar member is compiled once, and a vector member once for each instruction set.
scalar_members = ['image/components', 'image/hull', 'marching/marching']
vector_members = auto_steps + [
  'aos/aos', 'capi/default_model', 'capi/paper_model', 'energy/energy', 'energy/terms',
  'image/resampling', 'image/scaling', 'marching/euclidean', 'primal_dual/primal_dual',
  'smoothing/gauss_seidel',
]

# The builds of one kernel must have different symbols, so a generated header renames them. A target
# that depends on `renames[suffix]` defines and calls the kernels of that instruction set.
rename_arguments = []
foreach option, members : {'--scalar': scalar_members, '--vector': vector_members}
  rename_arguments += option
  foreach path : members
    rename_arguments += files(f'../@path@.pyx')
  endforeach
endforeach
renames = {}
foreach suffix, flags : instruction_sets
  # The script also reads .pxd files that Meson is not told of, so it runs in every build.
  header = custom_target(
    output: f'renames_@suffix@.h',
    build_always_stale: true,
    command: [find_program(codegen / 'renames.py'), '@OUTPUT@', suffix, rename_arguments],
  )
  force_include = (gnu_like ? '-include' : '/FI') + f'renames_@suffix@.h'
  renames += {suffix: declare_dependency(sources: header, compile_args: force_include)}
endforeach

member_args = c_args + ['-DGEOSEG_WITHOUT_PYTHON', '-DGEOSEG_API=', '-DPy_LIMITED_API=0x030B0000']
# With a section for each function and variable, the linker can drop those that are not used.
member_args += gnu_like ? ['-ffunction-sections', '-fdata-sections'] : ['/Gy', '/Gw']
python_headers = py.dependency().partial_dependency(compile_args: true, includes: true)
part_settings = {'gnu_symbol_visibility': 'hidden', 'include_directories': headers, 'pic': true}

scalar_sources = []
foreach path : scalar_members
  scalar_sources += sources[path]
endforeach
scalar_kernels = static_library('scalar_kernels', scalar_sources, c_args: member_args,
                                dependencies: [python_headers, renames['baseline']],
                                kwargs: part_settings)

# The network is a library of its own, so that a sanitized build can compile it as a release does.
# Under the sanitizers it would take most of the tests' time, and would show little, since its
# arrays have the same few shapes for every image.
network_args = []
if get_option('boundscheck') and gnu_like
  network_args = ['-fno-sanitize=all', '-O3']
endif

vector_sources = []
foreach path : vector_members
  if path != 'auto/network'
    vector_sources += sources[path]
  endif
endforeach
parts = [scalar_kernels]
vector_kernels = {}
foreach suffix, flags : instruction_sets
  build = part_settings + {'dependencies': [python_headers, renames[suffix]]}
  network = static_library(f'network_@suffix@', sources['auto/network'],
                           c_args: member_args + flags + network_args, kwargs: build)
  library = static_library(f'kernels_@suffix@', vector_sources, c_args: member_args + flags,
                           link_with: network, kwargs: build)
  parts += library
  vector_kernels += {suffix: library}
endforeach

# The networks' weights are compiled in, so the library reads no file.
weights = custom_target(input: ['../../models/_auto/slices.npz', '../../models/_auto/volumes.npz'],
                        output: 'weights.c',
                        command: [find_program(codegen / 'weights.py'), '@OUTPUT@', '@INPUT@'])
parts += static_library('weights', weights, kwargs: part_settings)

# Each linker has its own flag for dropping unreachable code.
if host_machine.system() == 'darwin'
  link_args = ['-Wl,-dead_strip']
elif not gnu_like
  link_args = ['/OPT:REF']
elif get_option('debug')
  link_args = ['-Wl,--gc-sections']
else
  link_args = ['-Wl,--gc-sections', '-Wl,--discard-all']
endif

# dispatch.c defines the public functions. Each calls its build for the processor's widest vectors.
kernels_dep = declare_dependency(
  sources: [files('status.c'), custom_target(output: 'dispatch.c', kwargs: from_header)],
  include_directories: headers,
  link_with: parts,
  link_args: link_args,
  dependencies: libm,
)
