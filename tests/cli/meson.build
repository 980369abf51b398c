foreach name : ['fleet', 'help', 'install', 'interrupt', 'terminal', 'walkthrough']
  test(
    'cli ' + name,
    python,
    args: files('test_' + name + '.py'),
    depends: [heapreplay, is_variable('manual') ? manual : []],
    suite: 'cli',
    env: test_env,
    timeout: 600,
  )
endforeach
