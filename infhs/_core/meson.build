# The two -fno flags let loops with sqrt and comparisons vectorise. Neither changes a value.
kernel_args = cc.get_supported_arguments(
  '-fopenmp-simd', '-fno-math-errno', '-fno-trapping-math', '-ffp-contract=fast',
  '-Wextra', '-Wshadow',
)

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

foreach name : modules
  py.extension_module(
    name,
    name + '.pyx',
    cython_args: directives,
    dependencies: [openmp, numpy, libm],
    link_with: kernels,
    install: true,
    subdir: 'infhs/_core',
  )
  py.install_sources(name + '.pyi', subdir: 'infhs/_core')
endforeach

py.install_sources('__init__.py', subdir: 'infhs/_core')
