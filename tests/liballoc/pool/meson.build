pool_source = files('pool.c')
foreach name, library : {'tuned': liballoc, 'static': liballoc_static, 'classic': liballoc_classic}
  program = executable(name, pool_source, dependencies: scenario_dep, link_with: library, override_options: scenario_options)
  test('pool, ' + name, program, suite: 'pool', timeout: 300)
endforeach
