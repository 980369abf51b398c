test_allocators = []
foreach name : ['like_mimalloc', 'only_malloc', 'planted', 'witness']
  test_allocators += shared_module(
    name,
    name + '.c',
    c_args: '-fno-builtin',
    override_options: ['b_sanitize=none'],
  )
endforeach

foreach name, sources : {'plan': scheduler_sources, 'statistics': []}
  test(
    'replayer ' + name,
    executable(
      'test_' + name,
      'test_' + name + '.c',
      sources,
      dependencies: [replayer_dep, threads_dep, cmocka_dep],
    ),
    suite: 'replayer',
    timeout: 300,
  )
endforeach

foreach name : ['commands', 'faults', 'measurements', 'validate']
  test(
    'replayer ' + name,
    python,
    args: files('test_' + name + '.py'),
    depends: [heapreplay, worker, test_allocators],
    suite: 'replayer',
    env: test_env,
    timeout: 600,
  )
endforeach
