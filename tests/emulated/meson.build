# The libraries come from scripts/aarch64-libraries.
emulated_libraries = meson.get_external_property('emulated_libraries', '')
if emulated_libraries == ''
  subdir_done()
endif

emulated = [executable('emulate', 'emulate.c', c_args: '-D_GNU_SOURCE', link_args: '-static', native: true)]
foreach name : ['forking', 'survivors']
  emulated += executable(
    name,
    '../replayer' / name + '.c',
    c_args: ['-fno-builtin', '-fno-optimize-sibling-calls', '-g'],
    dependencies: threads_dep,
  )
endforeach

test(
  'record, pack and replay',
  python,
  args: [files('test_emulated.py')],
  depends: [heapreplay, tracer_library, worker, emulated],
  env: {
    'HEAPREPLAY_BUILD': meson.project_build_root(),
    'PYTHONPATH': meson.project_source_root() / 'tests',
    'PYTHONDONTWRITEBYTECODE': '1',
    'QEMU_LD_PREFIX': '/usr/aarch64-linux-gnu',
    'QEMU_SET_ENV': 'LD_LIBRARY_PATH=/usr/aarch64-linux-gnu/lib:' + emulated_libraries,
  },
  suite: 'emulated',
  timeout: 600,
)
