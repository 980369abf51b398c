foreach name : ['error', 'files', 'process', 'service', 'suggest', 'units']
  test(
    'support ' + name,
    executable('test_' + name, 'test_' + name + '.c', dependencies: [support_dep, cmocka_dep]),
    suite: 'support',
    env: test_env,
    timeout: 120,
  )
endforeach
