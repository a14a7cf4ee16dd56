# The two -fno flags let loops with sqrt and comparisons vectorise. Neither changes a value.
kernel_args = cc.get_supported_arguments(
  '-fopenmp-simd', '-fno-math-errno', '-fno-trapping-math', '-ffp-contract=fast',
  '-Wextra', '-Wshadow',
)
# Threads may have as little as 128 KB of stack. Sanitizers pad the frames.
if get_option('b_sanitize') in ['none', '', []]
  kernel_args += cc.get_supported_arguments('-Wframe-larger-than=32768')
endif

kernels = static_library(
  'kernels',
  [
    'carry.c',
    'codata.c',
    'design.c',
    'draws.c',
    'elementwise.c',
    'latent.c',
    'moments.c',
    'parallel.c',
    'quartic.c',
    'scale_sampler.c',
    'sequential.c',
    'tilted.c',
    'woodbury.c',
  ],
  c_args: kernel_args,
  dependencies: [openmp, numpy, libm, py.dependency()],
  gnu_symbol_visibility: 'hidden',
  pic: true,
)

directives = [
  '-X', 'boundscheck=False',
  '-X', 'wraparound=False',
  '-X', 'initializedcheck=False',
  '-X', 'cdivision=True',
  '-X', 'auto_pickle=False',
  '--include-dir', meson.project_source_root(),
]

modules = [
  'cholesky', 'elementary', 'quadrature', 'slots', 'streams', 'team', 'tiles', 'tilting',
  'transport',
]

# One copy of Cython's own support code, where each module would compile its own.
support = custom_target(
  output: '_cyutility.c',
  command: [meson.get_compiler('cython').cmd_array(), '-3', '--generate-shared=@OUTPUT@'],
)
directives += '--shared=infhs._core._cyutility'
# The bindings are thin, and optimising them further would double the time of a build.
binding_options = ['optimization=1']
py.extension_module(
  '_cyutility', support, override_options: binding_options, install: true, subdir: 'infhs/_core',
)

foreach name : modules
  py.extension_module(
    name,
    name + '.pyx',
    cython_args: directives,
    dependencies: [openmp, numpy, libm],
    link_with: kernels,
    override_options: name == 'cholesky' ? [] : binding_options,
    install: true,
    subdir: 'infhs/_core',
  )
  py.install_sources(name + '.pyi', subdir: 'infhs/_core')
endforeach

py.install_sources('__init__.py', subdir: 'infhs/_core')
