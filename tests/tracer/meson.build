subdir('subjects')

foreach name : ['calls', 'capture', 'coverage', 'follow', 'forks', 'hazards', 'processes', 'real_programs', 'services', 'spool', 'stacks']
  test(
    'tracer ' + name,
    python,
    args: files('test_@0@.py'.format(name)),
    depends: [heapreplay, tracer_library, subjects],
    env: test_env,
    suite: 'tracer',
    timeout: 900,
  )
endforeach

if host_machine.cpu_family() == 'x86_64'
  test(
    'tracer frame_walk',
    executable(
      'test_frame_walk',
      'subjects/frames.c',
      'test_frame_walk.c',
      frame_walk_sources,
      dependencies: [cmocka_dep, dependency('libunwind'), loader_deps],
      kwargs: subject_options,
    ),
    suite: 'tracer',
  )
endif
