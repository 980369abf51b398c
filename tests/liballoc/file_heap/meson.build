# A file heap replaces no malloc, so its code is compiled in here, with the build's sanitizers.
foreach name : ['use', 'crash']
  program = executable(
    name,
    name + '.c',
    'fixture.c',
    liballoc_file_heap_sources,
    c_args: '-DVERSION_1_HEAP="@0@"'.format(meson.current_source_dir() / 'version-1.heap'),
    dependencies: scenario_dep,
    link_with: liballoc_static,
  )
  test('file heap, ' + name, program, env: scenario_env, suite: 'file_heap', timeout: 600)
endforeach
