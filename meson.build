project(
  'infhs',
  'c', 'cython',
  version: '0.1.0',
  meson_version: '>=1.3',
  default_options: ['buildtype=release', 'c_std=gnu11', 'warning_level=1'],
)

py = import('python').find_installation(pure: false)
cc = meson.get_compiler('c')
libm = cc.find_library('m', required: false)

threads = dependency('threads')
openmp = dependency('openmp', language: 'c', required: get_option('openmp'))
if not openmp.found()
  warning('Building without OpenMP: infhs will use plain threads, which threadpool_limits cannot reach.')
endif

numpy_include = run_command(
  py, '-c', 'import numpy; print(numpy.get_include())', check: true,
).stdout().strip()
numpy = declare_dependency(
  compile_args: ['-isystem', numpy_include, '-DNPY_NO_DEPRECATED_API=NPY_1_22_API_VERSION'],
  dependencies: cc.find_library('npyrandom', dirs: numpy_include / '../../random/lib'),
)

subdir('infhs/_core')
install_subdir(
  'infhs',
  install_dir: py.get_install_dir(),
  install_tag: 'python-runtime',
  exclude_directories: ['_core', '__pycache__'],
)
