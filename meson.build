project(
  'rankaft',
  'c',
  'cython',
  meson_version: '>=1.4.0',
  default_options: ['buildtype=release', 'c_std=c11'],
)

py = import('python').find_installation(pure: false)

numpy_include = run_command(
  py, '-c', 'import numpy; print(numpy.get_include())', check: true,
).stdout().strip()

# Without contraction, every CPU and every position in a loop rounds alike.
contraction = '-ffp-contract=' + get_option('fp_contract')
c_args = meson.get_compiler('c').get_supported_arguments(contraction)
c_args += ['-I' + numpy_include, '-DNPY_NO_DEPRECATED_API=NPY_1_7_API_VERSION']

py.extension_module(
  '_core',
  'src/rankaft/_core.pyx',
  c_args: c_args,
  include_directories: 'src/rankaft',
  install: true,
  subdir: 'rankaft',
)

# The whole package is installed, so there is no list of files to keep. What running or compiling
# in place has left in it stays behind.
find = '''
import pathlib, sys
root = pathlib.Path(sys.argv[1])
print(*(p.relative_to(root).as_posix() for glob in sys.argv[2:] for p in root.rglob(glob)))
'''
package = meson.current_source_dir() / 'src/rankaft'
caches = run_command(py, '-c', find, package, '__pycache__', check: true)
built = run_command(py, '-c', find, package, '*.so', '*.pyd', '_core.c', check: true)

install_subdir(
  'src/rankaft',
  install_dir: py.get_install_dir(),
  exclude_directories: caches.stdout().split(),
  exclude_files: ['_core.pyx'] + built.stdout().split(),
)
