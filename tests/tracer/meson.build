subdir('subjects')

foreach name : ['calls', 'capture', 'hazards', 'processes', 'real_programs', 'spool', 'stacks']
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
