test(
  'plots layout',
  executable('test_layout', 'test_layout.c', dependencies: [plots_dep, cmocka_dep]),
  suite: 'plots',
  timeout: 120,
)

foreach name : ['answer', 'bad_input', 'report', 'split']
  test(
    'plots ' + name,
    python,
    args: files('test_' + name + '.py'),
    depends: heapreplay,
    suite: 'plots',
    env: test_env,
    timeout: 600,
  )
endforeach
