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
    'ascent/locations.c',
    'matrix/anderson.c',
    'matrix/codata.c',
    'matrix/design.c',
    'matrix/gram_pass.c',
    'matrix/packing.c',
    'matrix/passes.c',
    'matrix/small_cholesky.c',
    'matrix/statistics.c',
    'matrix/symmetric_product.c',
    'matrix/tile_products.c',
    'matrix/vector_products.c',
    'quadrature/mode.c',
    'quadrature/moments.c',
    'runtime/helpers.c',
    'runtime/team.c',
    'runtime/turns.c',
    'samplers/draws.c',
    'samplers/effects.c',
    'samplers/latents.c',
    'samplers/local_scale_draws.c',
    'samplers/rescaling.c',
    'samplers/switches.c',
    'samplers/transport.c',
    'sites/matching.c',
    'sites/sequential.c',
    'sites/tilted.c',
  ],
  c_args: kernel_args,
  dependencies: [threads, openmp, numpy, libm, py.dependency()],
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

modules = {
  'ascent': ['locations'],
  'matrix': ['anderson', 'cholesky', 'codata', 'design', 'lasso', 'panels', 'reflections'],
  'quadrature': ['moments'],
  'runtime': ['team'],
  'samplers': ['draws', 'effects', 'switches', 'transport'],
  'sites': ['tilted'],
}

# One copy of Cython's own support code, where each module would compile its own.
support = custom_target(
  output: '_cyutility.c',
  command: [meson.get_compiler('cython').cmd_array(), '-3', '--generate-shared=@OUTPUT@'],
)
directives += '--shared=infhs._core._cyutility'
# The bindings are thin, and optimising them further would double the time of a build.
binding_options = get_option('optimization') == '0' ? [] : ['optimization=1']
py.extension_module(
  '_cyutility', support, override_options: binding_options, install: true, subdir: 'infhs/_core',
)

foreach folder, names : modules
  foreach name : names
    py.extension_module(
      name,
      folder / name + '.pyx',
      cython_args: directives,
      dependencies: [threads, openmp, numpy, libm],
      link_with: kernels,
      override_options: name in ['cholesky', 'lasso'] ? [] : binding_options,
      install: true,
      subdir: 'infhs/_core' / folder,
    )
    py.install_sources(folder / name + '.pyi', subdir: 'infhs/_core' / folder)
  endforeach
  py.install_sources(folder / '__init__.py', subdir: 'infhs/_core' / folder)
endforeach

py.install_sources(
  'runtime/blas.py', 'runtime/blockwise.py', 'runtime/side_by_side.py', 'runtime/threads.py',
  subdir: 'infhs/_core/runtime',
)
py.install_sources('__init__.py', subdir: 'infhs/_core')
