if not add_languages('cpp', required: get_option('tests'), native: false)
  subdir_done()
endif

# End-to-end tests are Python unittest files; harness.py holds what they share.
python = import('python').find_installation()
test_env = environment({
  'HEAPREPLAY_BUILD': meson.project_build_root(),
  'PYTHONPATH': meson.current_source_dir(),
  'PYTHONDONTWRITEBYTECODE': '1',
})

subdir('liballoc')
if not get_option('harness')
  subdir_done()
endif

if meson.is_cross_build()
  subdir('emulated')
  subdir_done()
endif

cmocka_dep = dependency('cmocka', required: get_option('tests'))
if cmocka_dep.found()
  subdir('support')
  subdir('libtrace')
  subdir('tracer')
  subdir('replayer')
  subdir('plots')
  subdir('cli')
endif
