project(
  'clmfort',
  'c', 'cython',
  meson_version: '>=1.4',
  default_options: ['buildtype=release', 'c_std=gnu11'],
)

py = import('python').find_installation(pure: false)

subdir('csrc')

install_subdir('clmfort', install_dir: py.get_install_dir(), exclude_directories: [
  '__pycache__', 'cli/__pycache__', 'legacy/__pycache__', 'methods/__pycache__',
  'model/__pycache__', 'proc/__pycache__', 'tables/__pycache__', 'tables/files/__pycache__',
])
install_subdir('legacy_fixtures', install_dir: py.get_install_dir() / 'clmfort')
